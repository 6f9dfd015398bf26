_target_: ewnn.validation.RowKFold
folds: 5
keep_events_together: true
seed: ${seed}
