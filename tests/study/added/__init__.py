"""Analyses that only the tests register, to show what the seam asks of one."""
