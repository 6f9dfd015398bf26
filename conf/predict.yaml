# Besides this, it takes data, the data.* keys that say how to read it, sample.start and sample.end.
defaults:
  - train
  - _self_

run: ??? # the folder of a finished run
