"""Simulated banks: a panel of about the FDIC's size, and one of ten times that."""

from collections.abc import Iterator

from scripts.benchmarks import Bench, Measurement

_BANKS = 10_000  # about 600,000 rows
_RUN = ("train", "data=demo_banks", "model=logit")
_YEARS = ("validation.test_start=2009", "validation.test_end=2013")


def measurements(bench: Bench) -> Iterator[Measurement]:
    """The plain logit, which learns from every row."""
    small, large = (
        bench.command(f"{banks:,} simulated banks", *_RUN, *_YEARS, f"data.banks={banks}")
        for banks in (_BANKS, 10 * _BANKS)
    )
    time, memory = large.seconds / small.seconds, (large.gigabytes or 0) / (small.gigabytes or 1)
    note = f"{time:.1f} times the time and {memory:.1f} times the memory"
    yield from (small, large._replace(note=note))
