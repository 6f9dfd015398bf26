# For target=quantiles.
_target_: ewnn.models.QuantileRegression
lags: null # periods of the window that it sees; null is all
clip: ${preset.clip}
max_tranquil: ${preset.max_tranquil} # the most rows to learn from
