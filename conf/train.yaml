# The keys of `ewnn train`. Data sets and experiments overwrite some of these values.
defaults:
  - _self_
  - validation: country_cv
  - model: lstm
  - data: auto
  - target: event
  - optional target@_global_: ${target}/${data} # what a data set suggests for that target
  - experiment: null
  - callbacks: null
  - logger: null
  - launcher: null
  - override hydra/job_logging: none

horizon: 3 # periods ahead, or a range such as [5,12]
window: 5 # consecutive periods that every row needs
seed: 0
scenario: null # actual: the backtest is told the economy that followed, and is labelled optimistic

data:
  features: null # features, groups, columns or formulas; null is every series
  define: {} # name: formula, or name: {formula, label, unit, sign}
  groups: {} # name: [features]
  indicator: null # the single feature that a model has to beat
  rules: [] # yes-or-no features (1 signals) that a model is compared with
  event_when: null # a rule such as 'coverage < 2': an event, of the kind `rule`, lasts while it holds
  near_misses: [] # rules for lesser events, which hazard networks learn from and which are never scored
  economy: [] # series that entities share, such as [+unemployment,-log(house_prices)]; a sign says which way is worse
  kinds: null # the kinds of event that count; null is all, and [rule] is data.event_when alone
  durations: {} # kind: the periods that such an event lasts at least
  merge_events: 0 # events under this many periods apart become one
  lag: 0 # periods until a value is published
  fill: 0 # periods for which a value may stand in for missing ones
  blank: [] # spans to treat as missing: {start, end, entities}
  follows: {} # series: the one whose change in a what-if it shares, as tier 1 capital does equity's
  peers: null # a column of groups within which entities are compared; null is size classes
  notes: [] # sentences about the data that every report repeats
  join: {} # name: {path or source, entity or country, time, features, define, lag, fill}

sample:
  start: null # first and last prediction period
  end: null
  post_event: 4 # periods left out after an event
  unresolved: drop # or tranquil: rows whose horizon passes the end of the record
  keep_pre_event: false # keep a post-event row that is also pre-event
  missing: auto # allow or drop rows with missing inputs; auto allows them for guided models
  systemic: null # count only events that start in these spans, such as [[2008,2009],[2014,2015]]
  size: null # [low, high]: only rows whose size (data.weight) is at least low and below high

evaluation:
  mu: 0.9 # weight on missed events
  cost_ratio: null # c:1, instead of mu
  theta: null # set thresholds by Alessi and Detken's loss instead
  threshold: auto # 1 - mu; or fitted, inner, train, bayes, or a probability
  weighted: false # set thresholds on size-weighted errors
  partial_auc: 0.2 # its highest false-alarm rate
  baseline_clip: ${preset.clip} # quantile at which the baseline logit clips its inputs
  resamples: 1000
  eras: [] # periods at which a new era begins; each era is also scored apart
  by_fold: false # also score each fold apart, on its test and its training rows

# Any other argument of Lightning's Trainer may be given too.
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true

checkpoint:
  dir: outputs/.checkpoints # null turns checkpoints off
  seconds: 30

report:
  console: short # or full: every table and note
  figures: [svg] # file formats; also pdf and png
  shared_shock: 0.5 # log standard deviation of a shock to all hazards, in the band of expected events
  scores_first: false # lead with past performance; a run on old data does so anyway
  caveats: [] # single lines that must stand beside the scores

# What a data set or an experiment suggests to whichever model and validation are chosen.
preset:
  scale: true
  clip: null
  max_tranquil: null
  guided: false
  hazard: false
  anchor: sum
  ridge: 50.0
  anchor_ridge: 1.0
  seeds: 25
  epochs: 100
  batch_size: 16
  learning_rate: 0.01
  min_leaf: 1
  logit_share: 0.0 # the guided logit's share in a guided network's log-odds
  network: null # units and stopping for any built-in network
  mlp: null # units, lags, learning_rate, near_misses and logit_share for the MLP alone
  test_start: null
  test_end: null
  gap: true
  refit_every: null
  calm_refit_every: null
  fdic_years: null # a recipe's first and last test year on data=fdic

hydra:
  job:
    name: ${hydra.job.config_name}
    chdir: false
  output_subdir: null # config.yaml in the run folder holds the resolved settings
  run:
    dir: outputs/${hydra.job.name}/${now:%Y%m%d-%H%M%S-%f}
  sweep:
    # Named by a hash of the command line, so that repeating a sweep finds its finished runs.
    dir: outputs/${hydra.job.name}/sweep-${oc.env:EWNN_SWEEP,0}
  hydra_logging: # Hydra's own lines, but not every library's
    root: {level: WARNING}
    loggers: {hydra: {level: INFO}, hydra_plugins: {level: INFO}}
  sweeper:
    _target_: hydra_plugins.ewnn_sweeper.EwnnSweeper
  help:
    template: |
      Usage: ewnn ${hydra.job.name} [-m] key=value ...

      Groups (group=option):

      $APP_CONFIG_GROUPS
      Settings and the values in force (key=value):

      $CONFIG
