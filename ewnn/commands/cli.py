"""`ewnn COMMAND key=value ...`."""

import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from ewnn._version import __version__
from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError, suggest

COMMANDS = {
    "train": "validate a model, evaluate it, fit it on everything, save the run",
    "describe": "show what was read and what the sample holds",
    "compare": "set runs, or a sweep's folder, side by side: runs=[DIR,...]",
    "explain": "train, then decompose probabilities and AUC into Shapley values",
    "predict": "score newer data with a saved run: run=DIR",
    "tune": "search a model's settings inside the training rows",
    "screen": "rank indicators and their combinations",
    "cycle": "the Basel gap, the financial cycle index and buffer rates",
    "interbank": "stress signals from overnight loans",
}


def usage() -> str:
    commands = "\n".join(f"  {name:<10} {job}" for name, job in COMMANDS.items())
    return (
        f"Usage: ewnn COMMAND [-m] key=value ...\n\n{commands}\n\n"
        "-m sweeps over values such as model=logit,lstm. `ewnn COMMAND --help` lists the keys."
    )


def command_usage(command: str) -> str:
    """The command's own YAML file. Hydra's help would bury it under the keys of `train`."""
    keys = (CONF_DIR / f"{command}.yaml").read_text(encoding="utf-8")
    keys = re.sub(r"^defaults:\n(  - .*\n)+", "", keys, flags=re.MULTILINE)
    return f"Usage: ewnn {command} [-m] key=value ...\n\n{keys.rstrip()}"


def main(arguments: Sequence[str] | None = None) -> None:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(__version__ if command == "--version" else usage())
        return
    if command in COMMANDS.keys() - {"train"} and rest in (["-h"], ["--help"]):
        print(command_usage(command))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy console lacks some characters
        sys.stdout.reconfigure(errors="replace")
    # Importing torch and its like makes millions of lasting objects; scanning them takes seconds.
    gc.set_threshold(200_000, 50, 100)
    try:
        if command not in COMMANDS:
            raise EwnnError(f"There is no command {command!r}. {suggest(command, COMMANDS)}")
        succeeded = _run(command, rest)
    except EwnnError as error:
        sys.exit(f"Error: {error}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer features, a shorter window or a shorter sample.")
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes from its last checkpoint.", file=sys.stderr)
        sys.exit(130)
    finally:
        gc.freeze()
    if not succeeded:
        sys.exit(1)


def _run(command: str, given: list[str]) -> bool:
    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from ewnn.commands import arguments, sweep

    if command == "predict":
        from ewnn.commands.predict import with_saved_source

        given = with_saved_source(given)
    given = arguments.prepared(command, given)
    os.environ["EWNN_SWEEP"] = arguments.sweep_name(command, given)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to us

    failures: list[Exception] = []

    def task(config: Any) -> None:
        from ewnn.commands.task import launch

        try:
            launch(command, config)
        except Exception as error:  # Hydra would put a line of its own above the message
            if arguments.is_sweep(given):
                raise
            failures.append(error)

    argv, sys.argv, sweep.Watch.folder = sys.argv, [f"ewnn {command}", *given], None
    try:
        hydra.main(str(CONF_DIR), command, version_base="1.3")(task)()
        for failure in failures:
            raise failure
    except (HydraException, OmegaConfBaseException) as error:
        raise EwnnError(arguments.explained(error, command, given)) from error
    except EwnnError:
        raise
    except Exception as error:
        if sweep.Watch.folder is not None:  # the launcher lost a job; the others still count
            sweep.finish(sweep.Watch.folder)
            raise EwnnError(f"The sweep stopped: {error}\nRepeat it to do the rest.") from error
        if isinstance(error, OSError) and error.filename:
            raise EwnnError(f"{error.filename}: {error.strerror}.") from error
        raise
    finally:
        sys.argv = argv
    return sweep.Watch.folder is None or sweep.finish(sweep.Watch.folder)
