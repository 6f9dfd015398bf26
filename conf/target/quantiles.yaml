# @package _global_
defaults:
  # A network earns its keep on thousands of banks; elsewhere the linear model is as good.
  - optional /model_on_fdic: lstm
  - optional /model_on_demo_banks: lstm
  - override /model: ${oc.select:model_on_${data},quantile_regression}
  - override /validation: recursive

target:
  _target_: ewnn.targets.Quantiles
  series: null # a feature, a column or a formula; null is the data set's usual one, or data.indicator
  levels: [0.05, 0.25, 0.5, 0.75, 0.95]
  floor: null # also give the chance of being under this value
  after_failure: auto # a failed entity stays at its last value or this, if lower; or last, or unknown
  mean_over: null # forecasts start from the series' mean over so many periods; null is its newest value
  history: auto # the baseline: all entities' past changes, or each one's own past values
  usual: {} # a data set's usual series, with the mean_over and history that suit it

preset: # for some thousands of rows; a large panel does better with those of quantiles/demo_banks.yaml
  network: {units: 10, stopping: last}
  seeds: 3
  epochs: 20
  batch_size: 128
  learning_rate: 0.02
  ridge: 50.0
  max_tranquil: 100000
