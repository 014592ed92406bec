"""The analyses, one in each folder."""
