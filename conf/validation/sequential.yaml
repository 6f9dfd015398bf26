_target_: ewnn.validation.Sequential
test_start: ${preset.test_start} # null: two thirds of the way through the sample
test_end: ${preset.test_end}
gap: ${preset.gap} # false also learns from rows whose horizon reaches into the test period
