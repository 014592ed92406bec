"""Passes over the expression graph that prepare a system's equations for the integrator."""
