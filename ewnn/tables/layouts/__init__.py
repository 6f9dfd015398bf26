"""The second stage: cells to columns of entities, periods and series."""
