"""The audit: solve some of a study's runs again by a stricter route, and report the difference.

A tighter tolerance alone would step over the same pulse as the first route did. So the stricter
route must also take thousands of steps, whatever the error estimate and the form of the equations
suggest. `Tolerances.strict` has the details.
"""
