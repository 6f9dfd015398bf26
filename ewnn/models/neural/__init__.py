"""Many small networks trained at once.

network.py is the Model and stack.py the LightningModule. architecture.py lays out a network's
weights, and cells.py holds the equations that both engines use: torch_engine.py, which is the
reference and runs on any device, and fused/, which is faster on a CPU.
"""

from ewnn.models.neural.stopping import at_epoch, best_on_test  # noqa: F401
