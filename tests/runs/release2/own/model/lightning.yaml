_target_: released_models.SelfTrained
epochs: 2
seeds: 1
