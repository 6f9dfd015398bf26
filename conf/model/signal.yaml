_target_: ewnn.models.Signal
indicator: null # null is data.indicator, or the only feature
sign: null # 1: high values warn; -1: low ones; null: as the feature declares
lags: 1
clip: null
max_tranquil: null
