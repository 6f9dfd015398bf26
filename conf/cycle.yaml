# Besides these, it takes data, data.* and experiment, as in `ewnn train`.
defaults:
  - _self_ # first, so that data sets and experiments can set these keys
  - train

cycle:
  ratio: null # credit to GDP in percent, for the Basel gap; null is credit_to_gdp, if there is one
  inputs: null # features, groups, columns or formulas; null is data.features, with trending levels as changes
  weights: null # one per input; null is equal
  decay: 0.94 # of the moving correlations
  warmup: null # periods before the index starts; null is three years, and at least five periods
  real_time: true # false scores each period against the whole sample (optimistic)
  build_up: null # [start,end], or {entity: [start,end]}; null is each entity's largest rise
  neutral_rate: 0.0 # the buffer rate for normal times, in percent, from which the index's rate rises
  neutral: 0.5 # no more than that while the inputs' mean score is at most this; 0 starts at the trough
  show: null # entities that get charts of their own; null is the three with the highest index
