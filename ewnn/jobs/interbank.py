"""The work of `interbank`."""

from dataclasses import replace
from typing import Any

from ewnn.errors import EwnnError
from ewnn.interbank import Discovery, Measures, Premium, Simulation, Study, Tables, analyse
from ewnn.interbank.settings import SECTIONS
from ewnn.jobs.job import Job


def interbank(job: Job) -> Study:
    """Analyse the tables that are given, or else a simulated market."""
    job.only(*SECTIONS, "measures", "discovery", "premium", "simulation", "seed")
    sections: dict[str, Any] = {name: job.section(name, kind) for name, kind in SECTIONS.items()}
    measures, discovery = job.section("measures", Measures), job.section("discovery", Discovery)
    premium, simulation = job.section("premium", Premium), job.section("simulation", Simulation)
    if "discovery.max_lags" in job.overrides and not isinstance(discovery.lags, str):
        raise EwnnError("discovery.max_lags has no effect without discovery.lags=bic or aic.")
    given = {name for name, table in sections.items() if table.path is not None}
    _refuse_idle_keys(job.overrides, given)
    if given:
        tables, simulation = Tables(**sections), None
    else:
        tables = simulation.tables(job.config["seed"])
    study = analyse(
        tables, measures, discovery, premium, on_files=job.on_files, advance=job.advance
    )
    return replace(study, simulation=simulation)


def _refuse_idle_keys(keys: list[str], given: set[str]) -> None:
    """`given` holds the tables that have a path."""
    if given and "loans" not in given:
        raise EwnnError(f"{min(given)}.path needs the loans too: loans.path=FILE.")
    needs = {name: name for name in SECTIONS}
    if given:
        needs |= {"discovery": "cds", "premium": "banks"}
    for key in keys:
        section = key.partition(".")[0]
        if given and section in ("simulation", "seed"):
            raise EwnnError(f"{key} has no effect, because loans.path is given.")
        idle = section in needs and needs[section] not in given and key != f"{section}.path"
        if idle and not (key == "cds.unit" and "market" in given):  # the index has that unit too
            raise EwnnError(f"{key} has no effect without {needs[section]}.path=FILE.")
