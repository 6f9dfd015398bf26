"""ewnn's sweeper, which conf/train.yaml names.

Every Hydra program in the environment imports this file, so it imports ewnn only for a sweep.
"""

from typing import Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import DictConfig


class EwnnSweeper(Sweeper):
    """Takes the settings of Hydra's basic sweeper, and lets no failed job end the others."""

    def __init__(self, **settings: Any) -> None:
        """The sweep reads these from the configuration, once it has checked whose they are."""

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        """Hydra calls this first."""
        from ewnn.commands.sweep import Sweep

        self.jobs = Sweep(hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> None:
        """Run a job for each combination of the values, then compare them."""
        self.jobs.run(arguments)
