_target_: ewnn.networks.LSTM
units: ${oc.select:preset.network.units,10}
lags: null # periods of the window that it sees; null is all
tying: tied # weights over time: tied, untied or last_untied
cell_state: false # the LSTM's last cell state also feeds the output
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
seeds: ${preset.seeds}
epochs: ${preset.epochs}
batch_size: ${preset.batch_size}
learning_rate: ${preset.learning_rate}
l2: null # 0.001; 0.01 for an MLP that sees several periods; if guided, the ridge
gradient_clip: null
stopping: ${oc.select:preset.network.stopping,average} # or last, holdout, or test (optimistic)
engine: auto # fused or torch
