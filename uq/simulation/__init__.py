"""From draws to outputs: what to solve for, and solving it in chunks on all cores."""
