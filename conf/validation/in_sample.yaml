_target_: ewnn.validation.InSample
