defaults:
  - train
  - _self_

runs: ??? # run folders, or folders that hold them
reference: null # the row that the others are tested against; null is the one-lag logit
# Those of comparison.tex and .md: auc, auc_within_period, average_precision, relative_usefulness, brier
metrics: null # null is [auc]
