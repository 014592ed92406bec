"""[summary]: arithmetic on means over the study's draws, such as a cost per QALY."""
