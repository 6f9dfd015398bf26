# @package _global_
defaults:
  - macrohistory
  - _self_

data:
  url: null # a mirror to download from
  blank: # the world wars and the German hyperinflation
    - {start: 1914, end: 1919}
    - {start: 1939, end: 1947}
    - {start: 1920, end: 1925, entities: [DEU]}

sample:
  start: 1974
