_target_: ewnn.models.regressions.fixed_effects.FixedEffectsLogit
lags: 1 # periods of the window that it sees; null is all
clip: ${preset.clip}
max_tranquil: null
