"""Whole processes on the FDIC's banks."""

from collections.abc import Iterator

from ewnn.data.sources.bankfind import FAILURES, FINANCIALS
from ewnn.environment import data_dir
from scripts.benchmarks import Bench, Measurement


def measurements(bench: Bench) -> Iterator[Measurement]:
    """Against the plain logit's run, and the LSTM against itself without an economy."""
    if not all((data_dir() / name).is_file() for name in (FINANCIALS, FAILURES)):
        print("The part `banks` needs the FDIC's files: ewnn data fetch=fdic")
        return

    def train(model: str, *keys: str) -> Measurement:
        keys = (f"model={model}", *keys)
        return bench.command(f"`train {' '.join(keys)}`", "train", "data=fdic", *keys)

    yield (logit := train("logit"))
    yield (alone := train("lstm", "data.economy=[]"))
    run = bench.folder / "default"
    default = bench.command("`train model=lstm`", "train", "data=fdic", output=run)
    yield default.against(alone, "the line above")
    yield train("lstm", "target=quantiles").against(default, "the line above")
    yield train("extra_trees").against(logit, "the logit")
    yield bench.command("`screen`", "screen", "data=fdic").against(logit, "the logit")
    yield (describe := bench.command("`describe`", "describe", "data=fdic"))
    yield bench.command("`predict`", "predict", f"run={run}").against(describe, "`describe`")
