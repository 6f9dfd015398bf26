"""A run from end to end, and the folder that keeps it."""
