# It takes the keys of `ewnn train` that shape the sample.
defaults:
  - train
  - _self_
