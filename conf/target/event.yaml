_target_: ewnn.targets.EventOnset
