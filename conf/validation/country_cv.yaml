_target_: ewnn.validation.CountryCV
