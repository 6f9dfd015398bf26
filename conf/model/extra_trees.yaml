_target_: ewnn.models.ExtraTrees
trees: 200
min_leaf: ${preset.min_leaf}
lags: 1 # periods of the window that it sees; null is all
clip: ${preset.clip}
max_tranquil: ${preset.max_tranquil}
