"""The one trainer of all torch modules, built in or a user's own.

base.py           the settings, and the fits that come out; it imports no torch
modules.py        fresh copies of a module, and what a module must do
head.py           adds a linear path to a module, and turns its output into hazards or a fan
objective.py      what a target tells the trainer: rows, head, starting weights, loss and fit
hazards.py        the objective of events
pinball.py        the objective of quantiles
folds.py          a fold's copies, and which epochs are kept
stack.py          the LightningModule, with the step and the optimiser
trainer.py        cuts the folds into stacks, and trains each with checkpoints
lightning.py      Lightning's Trainer and callbacks, from the settings
self_training.py  LightningModules that bring their own loss and optimiser
fused/            the same step, compiled, for the four built-in classes on a CPU
"""
