_target_: released_models.Recurrent
epochs: 2
seeds: 2
