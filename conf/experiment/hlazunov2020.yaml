# @package _global_
# Hlazunov and Verchenko (2020): a stepwise logit on four lags, refitted every quarter.
defaults:
  - override /data: fdic
  - override /model: stepwise_logit
  - override /validation: recursive

horizon: [1, 7]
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
  mu: 0.9
  threshold: train
report:
  scores_first: true
  caveats: []
preset:
  fdic_years: [2009, 2013]
  guided: false
  hazard: false
  mlp: null
  seeds: 5
  clip: null # the paper keeps its outliers
  refit_every: 1
