# @package _global_
# A table of your own; see docs/own-data.md. What is null is guessed, and each guess is reported.
data:
  _target_: ewnn.data.sources.file.load
  path: null
  sheet: null # of a workbook, or a file in a zip
  header: null # the number of the row that names the columns
  encoding: null # such as cp1250, for text that is not Unicode
  where: {} # column: value or [values]; keeps only those rows

  entity: null # a column, or row3 where row 3 names each column's entity
  time: null # a column, or two as in [year,quarter]
  series: null # in long form, the column that names each row's indicator
  value: null # and the one with its value
  weight: null # a column of sizes
  name: null # a column of names to show beside identifiers
  country: null # a column of banks' countries

  frequency: null # annual, quarterly or monthly
  dates: null # dmy, mdy, ymd, excel or stata
  decimal: null # point or comma
  missing: [] # further marks of a missing value, such as -999

  event: null # a column of 0 and 1, or a list of them for several kinds of event
  events: {} # a list of dates instead: path, sheet, entity, start, end, kind, where, dates, first, last, unlisted
  kinds: null # the kinds that count; null is all
  durations: {} # kind: the periods that it lasts at least
  merge_events: 0 # events under this many periods apart become one
