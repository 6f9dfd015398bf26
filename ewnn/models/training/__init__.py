"""The one trainer of all torch modules, built in or a user's own.

base.py           the settings, and the fits that come out; it imports no torch
modules.py        fresh copies of a module, and what a module must do
head.py           adds the signed linear path, the hazard steps and the near misses to a module
folds.py          a fold's copies: where they start, and which epochs are kept
stack.py          the LightningModule, with the loss and the optimiser
trainer.py        cuts the folds into stacks, and trains each with checkpoints
lightning.py      Lightning's Trainer and callbacks, from the settings
self_training.py  LightningModules that bring their own loss and optimiser
fused/            the same training step, compiled, for the four built-in classes on a CPU
"""
