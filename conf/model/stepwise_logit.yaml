_target_: ewnn.models.StepwiseLogit
criterion: p_value # or aic
p_value: 0.05 # a term stays at or below this, with errors clustered by entity
lags: 1 # periods of the window that it sees; null is all
clip: ${preset.clip}
max_tranquil: ${preset.max_tranquil}
