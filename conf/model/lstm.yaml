_target_: ewnn.models.Network
cell: lstm
units: 10
lags: null # periods of the window that it sees; null is all
tying: tied # weights over time: tied, untied or last_untied
cell_state: false # the LSTM's last cell state also feeds the output
scale: ${preset.scale} # standardise inputs on the training rows
clip: ${preset.clip}
max_tranquil: ${preset.max_tranquil}
seeds: ${preset.seeds}
epochs: ${preset.epochs}
batch_size: ${preset.batch_size}
learning_rate: ${preset.learning_rate}
l2: null # 0.001, or 0.01 for an MLP that sees several periods
gradient_clip: null
stopping: average # last, holdout, or test (optimistic)
engine: auto # fused or torch
