"""Bank panels: the FDIC's, and simulated ones of about its size and of ten times that."""

from collections.abc import Iterator
from pathlib import Path

from ewnn.data.sources.bankfind import FAILURES, FINANCIALS
from ewnn.environment import data_dir
from scripts.benchmarks import Measurement, command

_SIMULATED_BANKS = 10_000  # about 600,000 rows


def measurements(folder: Path) -> Iterator[Measurement]:
    if all((data_dir() / name).is_file() for name in (FINANCIALS, FAILURES)):
        for model in ("logit", "lstm"):
            title = f"FDIC banks, {model}, yearly refits over 2009-2013"
            yield command(title, folder, "train", "data=fdic", f"model={model}")
    for model in ("logit", "lstm"):
        small, large = (
            command(
                f"{banks:,} simulated banks, {model}, yearly refits over 2009-2013",
                folder,
                *("train", "data=demo_banks", f"data.banks={banks}", f"model={model}"),
                *("validation.test_start=2009", "validation.test_end=2013"),
            )
            for banks in (_SIMULATED_BANKS, 10 * _SIMULATED_BANKS)
        )
        memory = (large.gigabytes or 0) / (small.gigabytes or 1)
        growth = f"{large.seconds / small.seconds:.1f} times the time, {memory:.1f} the memory"
        yield from (small, large._replace(note=growth))
