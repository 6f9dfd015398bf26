_target_: ewnn.models.GuidedLogit
guided: true # scale the inputs robustly, and keep each weight to its feature's sign
hazard: true # learn the chance of an event at each step ahead
anchor: ${preset.anchor} # what the weights are shrunk toward: sum or indicator
ridge: ${preset.ridge} # on each weight
anchor_ridge: ${preset.anchor_ridge} # on the anchor's weight
lags: 1 # periods of the window that it sees; null is all
max_tranquil: ${preset.max_tranquil}
