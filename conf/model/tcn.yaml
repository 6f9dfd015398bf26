# A torch module, which takes the same route as one of your own: see docs/own-models.md.
_target_: ewnn.networks.TCN
units: ${oc.select:preset.network.units,10}
dropout: 0.0
lags: null # periods of the window that it sees; null is all
guided: ${preset.guided} # scale the inputs robustly, and add the network to a linear path of known signs
hazard: ${preset.hazard} # learn the chance of an event at each step ahead
anchor: ${preset.anchor} # what a guided path is shrunk toward: sum or indicator
ridge: ${preset.ridge} # on each weight of a guided network
anchor_ridge: ${preset.anchor_ridge} # on the anchor's weight
near_misses: true # with hazards, also learn from the lesser events of data.near_misses
logit_share: ${preset.logit_share} # the guided logit's share in a guided network's log-odds
scale: ${preset.scale} # standardise inputs on the training rows
clip: ${preset.clip}
max_tranquil: ${preset.max_tranquil}
seeds: 5
epochs: ${preset.epochs}
batch_size: ${preset.batch_size}
learning_rate: ${preset.learning_rate}
l2: null # 0.001; if guided, the ridge
gradient_clip: null
stopping: ${oc.select:preset.network.stopping,average} # or last, holdout, or test (optimistic)
batched: true # false trains the copies one by one
