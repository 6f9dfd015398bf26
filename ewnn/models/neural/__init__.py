"""Many small networks trained at once.

architecture.py lays out a network's weights; cells.py (torch, the reference) and fused.py (numba,
faster on a CPU) compute with them; stack.py is the LightningModule; network.py is the Model.
"""
