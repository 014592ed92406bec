"""[trajectories.NAME]: expressions over time, for each combination of some chosen values."""
