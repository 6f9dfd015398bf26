# Besides these, it takes the keys of `ewnn train`.
defaults:
  - train
  - _self_

tune:
  trials: 20 # for each fold; a larger number continues the stored studies
  metric: null # auc, average_precision or brier; for quantiles, pinball. null is the first.
  dir: outputs/studies # null stores nothing
  # model.* keys, each with a list of choices or {low, high, log}. Empty takes the one below.
  space: {}
  spaces:
    lstm: &network
      units: [4, 10, 20]
      l2: {low: 0.0001, high: 0.1, log: true}
      learning_rate: {low: 0.001, high: 0.03, log: true}
    gru: *network
    rnn: *network
    mlp: *network
    tcn: *network
    guided_network: # any network with model.guided=true
      units: [4, 10, 20]
      ridge: &ridge {low: 0.5, high: 500.0, log: true}
      learning_rate: {low: 0.001, high: 0.03, log: true}
    guided_logit:
      ridge: *ridge
      anchor_ridge: {low: 0.01, high: 10.0, log: true}
    logit: &regression
      lags: &lags {low: 1, high: "${window}"}
      clip: [null, 0.01, 0.025, 0.05]
    probit: *regression
    scobit: *regression
    lpm: *regression
    lasso_logit: *regression
    fixed_effects_logit: *regression
    stepwise_logit:
      lags: *lags
      p_value: {low: 0.001, high: 0.3, log: true}
    extra_trees:
      lags: *lags
      min_leaf: {low: 1, high: 50, log: true}
    boosting:
      lags: *lags
      depth: {low: 1, high: 6}
      min_leaf: {low: 5, high: 200, log: true}
      learning_rate: {low: 0.005, high: 0.2, log: true}
    own_estimator: *regression
    own_module:
      l2: {low: 0.0001, high: 0.1, log: true}
      learning_rate: {low: 0.001, high: 0.03, log: true}
