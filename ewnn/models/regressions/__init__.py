"""Models that pass a linear index through a link."""
