"""The one reader behind every source: files to tables, and cells to periods and numbers.

A file passes three stages: `formats` turns bytes into cells, `layouts` cells into columns, and
`values` text into numbers, periods and countries.

A table's index is the row number that its user sees. `where` names the file and column in
messages. Cells stay as they were saved until one of the parsers reads them.
"""

from ewnn.tables.layouts.across import melt_periods
from ewnn.tables.layouts.framing import read_table
from ewnn.tables.values.cells import find_column, is_missing, parse_identifiers, split_codes
from ewnn.tables.values.dates import parse_dates, parse_periods
from ewnn.tables.values.numbers import parse_flags, parse_numbers
