# @package _global_
# Tölö (2020), Table 4: each country left out in turn.
defaults:
  - override /data: jst
  - override /validation: country_cv

window: 5
sample:
  start: 1974
  end: 2016
  unresolved: tranquil
evaluation:
  threshold: fitted
preset:
  seeds: 5

report:
  scores_first: true
