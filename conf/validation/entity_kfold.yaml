_target_: ewnn.validation.EntityKFold
folds: 5
seed: ${seed}
