"""The library's objects for a command line, for scripts that need no run folder."""

from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from ewnn.commands.job import Job
from ewnn.environment import CONF_DIR


def job_of(*keys: str) -> Job:
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        config: Any = OmegaConf.to_container(compose("train", list(keys)), resolve=True)
    return Job(config, [], {}, Path(), checkpoints=lambda: None, on_files=lambda files: None)
