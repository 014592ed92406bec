"""A study: what to vary, what to record, and the designs that give its draws."""
