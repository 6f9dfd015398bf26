"""A file per publisher. Each has a `load` that returns a Panel of raw series."""
