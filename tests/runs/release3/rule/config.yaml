horizon:
- 1
- 2
window: 3
seed: 0
data:
  features:
  - up
  - down
  define:
    up:
      formula: driver
      sign: 1
    down:
      formula: diff(weak)
      sign: -1
  groups: {}
  indicator: null
  rules: []
  event_when: driver > 1 or weak < -1.5
  near_misses: []
  kinds: null
  durations: {}
  merge_events: 0
  lag: 0
  fill: 0
  blank: []
  notes: []
  join: {}
  _target_: ewnn.data.sources.file.load
  path: panel.csv
  sheet: null
  header: null
  encoding: null
  where: {}
  entity: null
  time: null
  series: null
  value: null
  weight: null
  name: null
  country: null
  frequency: null
  dates: null
  decimal: null
  missing: []
  resample: null
  duplicates: null
  projections: null
  aggregates: null
  event: null
  event_values: null
  event_at: null
  events: {}
sample:
  start: null
  end: null
  post_event: 4
  unresolved: drop
  keep_pre_event: false
  missing: auto
  systemic: null
  size: null
evaluation:
  mu: 0.9
  cost_ratio: null
  theta: null
  threshold: auto
  weighted: false
  partial_auc: 0.2
  baseline_clip: 0.01
  resamples: 1000
  by_fold: false
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true
  logger: false
checkpoint:
  dir: outputs/.checkpoints
  seconds: 30
report:
  console: short
  figures: []
  shared_shock: 0.5
  scores_first: false
  caveats: []
preset:
  scale: true
  clip: 0.01
  max_tranquil: null
  guided: true
  hazard: true
  anchor: sum
  ridge: 50.0
  anchor_ridge: 1.0
  seeds: 2
  epochs: 2
  batch_size: 16
  learning_rate: 0.01
  min_leaf: 1
  logit_share: 0.0
  mlp: null
  test_start: null
  test_end: null
  gap: true
  refit_every: null
validation:
  _target_: ewnn.validation.EntityKFold
  folds: 2
  seed: 0
model:
  _target_: ewnn.models.GuidedLogit
  guided: true
  hazard: true
  anchor: sum
  ridge: 50.0
  anchor_ridge: 1.0
  lags: 1
  max_tranquil: null
