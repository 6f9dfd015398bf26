# @package _global_
data:
  _target_: ewnn.data.sources.file.load
  path: null
  entity: entity
  time: period
  event: null
  weight: null # a column of sizes
  name: null # a column of names to show beside identifiers
  country: null # a column of banks' countries
