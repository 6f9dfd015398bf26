"""The one reader behind every source: files to tables, and cells to periods and numbers."""

from ewnn.data.reading.cells import find_column, parse_numbers, parse_periods
from ewnn.data.reading.tables import read_table

__all__ = ["find_column", "parse_numbers", "parse_periods", "read_table"]
