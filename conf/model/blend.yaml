_target_: ewnn.models.Blend
# Names, or mappings such as {name: lstm, units: 20}.
members: [logit, extra_trees, lstm]
weights: null # equal
clip: ${preset.clip} # for the baseline logit; members have their own
