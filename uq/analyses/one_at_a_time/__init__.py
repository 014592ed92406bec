"""[one_at_a_time.NAME]: trajectories with each parameter moved down and up by a percentage."""
