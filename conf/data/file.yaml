# @package _global_
# A table of your own; see docs/files.md. What is null is guessed, and each guess is reported.
data:
  _target_: ewnn.data.sources.file.load
  path: null # a file, a folder, a pattern such as banks_*.xlsx, or a list of them
  sheet: null # of a workbook, a file in a zip or a table in R's workspace; a list or a pattern such as * reads several
  header: null # the number of the row that names the columns
  rows: null # the numbers of the first and the last row of data, as in [3,40] or [3,null]
  fill_down: null # columns whose label holds for the empty cells beneath it; [] fills none
  encoding: null # of text, such as cp1252 from Excel on Windows; null is UTF-8
  where: {} # column: value or [values]; keeps only those rows

  entity: null # a column; row3 if row 3 names each column's entity; header, as in Loans (AAA); or none
  time: null # a column, two as in [year,quarter], header as in roa2015, or title, sheet or file
  series: null # in long form, the column that names each row's indicator
  value: null # and the one with its value, or several
  weight: null # a column of sizes
  name: null # a column of names to show beside identifiers
  country: null # a column of banks' countries

  frequency: null # annual, quarterly or monthly
  dates: null # dmy, mdy, ymd, excel, stata, fiscal or numbered
  decimal: null # point or comma
  missing: [] # further marks of a missing value, such as -999
  resample: null # mean or last: how days, weeks or months make a period's value; null is mean
  duplicates: null # first, last or mean of the values for one entity and date; null refuses them
  projections: null # keep, or drop; null drops marked ones, and the future beside a list of events
  aggregates: null # keep rows such as World, Total or the sum of their neighbours; null drops them

  event: null # a column of 0 and 1, or a list of them for several kinds of event
  event_values: null # the words of that column that mark an event, as in [Failed]
  event_at: null # exit, where the column marks every row of a bank that fails later; else flag
  # A list of dates instead: path, sheet, header, rows, fill_down, encoding, entity, start, end,
  # kind, where, dates, first, last, unlisted, unmatched.
  events: {}
  kinds: null # the kinds that count; null is all
  durations: {} # kind: the periods that it lasts at least
  merge_events: 0 # events under this many periods apart become one
