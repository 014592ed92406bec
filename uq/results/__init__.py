"""Results: their tables and manifest, in memory and in a folder."""
