# @package _global_
# Hlazunov's thesis (2020): a probit on four lags, judged in sample by its partial AUC.
defaults:
  - override /data: fdic
  - override /model: probit
  - override /validation: in_sample

horizon: [5, 9]
window: 5
data:
  features: ${oc.select:data.groups.hlazunov,null} # with data=file: every series
  notes: [] # the features are the paper's, and not those that the data set notes
  near_misses: []
  economy: []
model:
  lags: null # all five quarters of the window
sample:
  post_event: 4
evaluation:
  mu: 0.8
  threshold: train
  partial_auc: 0.5
report:
  scores_first: true
  caveats: []
preset:
  fdic_years: [2009, 2013]
  guided: false
  hazard: false
  mlp: null
  seeds: 5
  clip: 0.01
