# Besides these, it takes data, the data.* keys that say how to read it, sample.start and sample.end.
defaults:
  - train
  - _self_

run: ??? # the folder of a finished run
trust: false # true lets a model of your own import its classes, which can run any code
population: fit # or own: entities other than the fit's, to be compared among themselves
scenario: null # a stress test: a file of the economy's future values, fed_baseline, fed_severely_adverse, or a past period such as 2007Q4
what_if: {} # SERIES: formula that replaces it in the newest figures; entities: those it is confined to
