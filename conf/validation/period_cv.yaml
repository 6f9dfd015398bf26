_target_: ewnn.validation.PeriodCV
folds: 5
keep_events_together: false
