# @package _global_
target:
  usual: {series: coverage, history: changes}

preset:
  network: {units: 32, stopping: last}
  epochs: 5
  batch_size: 512
  learning_rate: 0.02
  ridge: 5.0
