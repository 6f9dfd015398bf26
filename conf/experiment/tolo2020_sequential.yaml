# @package _global_
# Tölö (2020), Table 4: fitted on 1970-1999 and tested on 2000-2016, with no gap between them.
defaults:
  - override /data: jst
  - override /validation: sequential

window: 5
sample:
  start: 1970
  end: 2016
  unresolved: tranquil
evaluation:
  threshold: fitted
preset:
  test_start: 2000
  gap: false
  seeds: 50

report:
  scores_first: true
