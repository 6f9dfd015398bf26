"""`ewnn COMMAND key=value ...`."""

import gc
import io
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ewnn.environment import CONF_DIR, data_dir, log_to_stderr
from ewnn.errors import EwnnError, check_choice, suggest

if TYPE_CHECKING:
    from ewnn.commands.arguments import CommandLine

# Each command's module in jobs/, which has a function of the command's name, and what it does.
COMMANDS = {
    "train": ("training", "validate a model, evaluate it, fit it on everything, save the run"),
    "describe": ("training", "show what was read and what the sample holds"),
    "compare": ("finished_runs", "set runs, or a sweep's folder, side by side: runs=[DIR,...]"),
    "explain": ("training", "train, then decompose probabilities and AUC into Shapley values"),
    "predict": ("finished_runs", "score newer data, or a what-if, with a saved run: run=DIR"),
    "tune": ("training", "search a model's settings inside the training rows"),
    "screen": ("buffer", "rank indicators and their combinations"),
    "cycle": ("buffer", "the Basel gap, the financial cycle index and buffer rates"),
    "interbank": ("interbank", "stress signals from overnight loans"),
    "data": (None, "list the data folder's files and terms; fetch=NAME downloads or refreshes"),
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, from `arguments` or else the process's own. A failure exits non-zero."""
    for stream in (sys.stdout, sys.stderr):  # a legacy console lacks some characters
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Importing torch and its like makes millions of lasting objects; scanning them takes seconds.
    gc.set_threshold(200_000, 50, 100)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # reuses what numpy has freed
    try:
        _answer(sys.argv[1:] if arguments is None else arguments)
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


def _answer(arguments: Sequence[str]) -> None:
    from ewnn.commands.arguments import CommandLine

    line = CommandLine.parse(arguments)
    log_to_stderr()
    if not line.command:
        print(_usage())
    elif line.command not in COMMANDS:
        raise EwnnError(f"There is no command {line.command!r}. {suggest(line.command, COMMANDS)}")
    elif line.command != "train" and [*line.flags] == ["help"] and not line.overrides:
        print(_command_usage(line.command))
    elif line.command == "data":
        _show_data(line)
    else:
        _run(line.with_data())


def _run(line: "CommandLine") -> None:
    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    from ewnn.commands.task import Task

    task = Task(line.command, f"ewnn.jobs.{COMMANDS[line.command][0]}.{line.command}")
    task.users_folder = (folder := line.path("hydra.run.dir")) is not None and folder.exists()
    os.environ["EWNN_SWEEP"] = line.sweep_name  # read in this process only
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to us
    argv, sys.argv = sys.argv, [f"ewnn {line.command}", *line.for_hydra()]
    try:
        hydra.main(str(CONF_DIR), line.command, version_base="1.3")(task)()
        if task.error:
            raise task.error
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise EwnnError(line.explained(error)) from error
    except OSError as error:
        if error.filename:
            raise EwnnError(f"{error.filename}: {error.strerror}.") from error
        raise
    finally:
        sys.argv = argv


def _usage() -> str:
    commands = "\n".join(f"  {name:<10} {job}" for name, (_, job) in COMMANDS.items())
    return (
        f"Usage: ewnn COMMAND [-m] key=value ...\n\n{commands}\n\n"
        "-m sweeps over values such as model=logit,lstm. `ewnn COMMAND --help` lists the settings."
    )


def _command_usage(command: str) -> str:
    """The command's own YAML file. Hydra's help drops the comments that explain each setting."""
    text = (CONF_DIR / f"{command}.yaml").read_text(encoding="utf-8")
    text = re.sub(r"^defaults:\n(  - .*\n)+", "", text, flags=re.MULTILINE).rstrip()
    if command == "data":
        return f"Usage: ewnn data key=value ...\n\n{text}"
    in_force = "# A data set may change these defaults. --cfg job --resolve shows those in force."
    return f"Usage: ewnn {command} [-m] key=value ...\n\n{text}\n\n{in_force}"


def _show_data(line: "CommandLine") -> None:
    """`ewnn data`. It writes no run folder, so Hydra has no part in it."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    from ewnn.briefing.pages.data import inventory_page
    from ewnn.data.downloads.inventory import DATA_SETS, inventory, refresh
    from ewnn.report.console import show
    from ewnn.report.html import Reporting
    from ewnn.settings import build

    words = [*line.overrides, *(f"--{flag}" for flag in line.flags)]
    given: Any = OmegaConf.load(CONF_DIR / "data.yaml")
    OmegaConf.set_struct(given, True)
    for word in words:
        try:
            given.merge_with_dotlist([word])
        except (OmegaConfBaseException, YAMLError):
            known = "fetch=NAME, data=NAME and url=ADDRESS"
            raise EwnnError(f"ewnn data takes {known}, not {word}.") from None
    if len(line.keys) < len(line.overrides):
        raise EwnnError("A setting is given twice. Write several data sets as fetch=[bis,world].")
    console = build(Reporting, given.report, "report").console
    wanted, shown = _data_sets(given, "fetch", DATA_SETS), _data_sets(given, "data", DATA_SETS)
    if given.url and not wanted:
        raise EwnnError("url names a mirror to download from, so it needs fetch=NAME.")
    errors, notes = refresh(wanted, given.url)
    files = inventory(shown or wanted or DATA_SETS)
    show(inventory_page(files, data_dir().absolute(), notes), console)
    if errors:
        raise EwnnError("\n".join(errors))


def _data_sets(given: Any, key: str, known: Iterable[str]) -> list[str]:
    names = re.findall(r"\w+", str(given[key] or ""))
    for name in names:
        if name in ("demo", "demo_banks", "file"):
            raise EwnnError(f"data={name} has nothing to download.")
        check_choice(key, name, known)
    return list(dict.fromkeys(names))
