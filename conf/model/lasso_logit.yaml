_target_: ewnn.models.LassoLogit
penalty: null # null chooses it by cross-validation within the training rows
refit: false # estimate the chosen terms again without the penalty
lags: 1 # periods of the window that it sees; null is all
clip: ${preset.clip}
max_tranquil: ${preset.max_tranquil}
