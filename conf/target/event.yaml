_target_: ewnn.targets.Event
