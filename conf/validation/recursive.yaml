# @package _global_
validation:
  _target_: ewnn.validation.Recursive
  test_start: ${preset.test_start} # null: two thirds of the way through the sample
  test_end: ${preset.test_end}
  refit_every: ${preset.refit_every} # periods; null is one year
  calm_refit_every: ${preset.calm_refit_every} # without refit_every, in years with few new events

preset:
  seeds: 50 # early fits have few events, so networks differ more; a data set may set its own
