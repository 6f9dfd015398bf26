_target_: ewnn.models.BinaryChoice
link: logit # or scobit, a skewed logit
lags: 1 # periods of the window that it sees; null is all
clip: ${preset.clip}
max_tranquil: null
