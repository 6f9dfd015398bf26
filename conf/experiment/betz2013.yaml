# @package _global_
# Betz, Oprică, Peltonen and Sarlin (2013): a pooled logit of distress, refitted every quarter.
defaults:
  - override /data: fdic
  - override /model: logit
  - override /validation: recursive

horizon: [1, 8]
window: 1
data:
  features: ${oc.select:data.groups.betz,null} # with data=file: every series
  notes: [] # the features are the paper's, and not those that the data set notes
  near_misses: []
  economy: []
  lag: 2
  kinds: null # every kind of distress counts
  merge_events: 4
sample:
  post_event: 4
  keep_pre_event: true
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
  refit_every: 1
