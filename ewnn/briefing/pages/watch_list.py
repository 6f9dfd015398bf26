"""The one list of entities: in the report, on the console and in the workbook."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages import entities, wording
from ewnn.briefing.pages.cards import cards, list_names, size_column
from ewnn.briefing.pages.entities import HEAD, WHOLE_UP_TO
from ewnn.briefing.pages.reasons import Reasons
from ewnn.briefing.pages.wording import decimals, percent
from ewnn.briefing.system import is_a_system
from ewnn.report.blocks import Directory, Table
from ewnn.report.figures import shortened
from ewnn.report.formats import Columns, counted

_PRINTED = 8  # lines on the short console


class WatchList:
    """`lines` is `latest`, with the texts of its lines."""

    def __init__(self, brief: Briefing) -> None:
        self.brief, self.reasons = brief, Reasons(brief)
        self.lines = _lines(brief).join(self.reasons.main)
        self.long = len(self.lines) > WHOLE_UP_TO
        self.title = (
            "Watch list" if self.long or is_a_system(brief.sample) else "Latest probabilities"
        )

    def head(self) -> Table:
        """Its first lines, narrow enough for the short console."""
        brief, frame = self.brief, self.lines[~self.brief.in_breach]
        columns: Columns = {"who": (brief.noun.capitalize(), partial(shortened, most=28))}
        columns |= {"probability": ("Prob.", ".1%"), "change": ("Change", "+z.1f")}
        columns |= {"brief": ("Main reason", partial(shortened, most=52))}
        note = f"{wording.threshold_phrase(brief.forecaster.threshold)} Change is in points since "
        note += f"the {brief.frequency.unit} before."
        if frame["brief"].head(_PRINTED).str.startswith("*").any():
            note += " *: against its declared sign, or outside the training range."
        frame = frame.assign(who=wording.short_names(frame))
        return Table(frame, "", columns, note, limit=_PRINTED, highlight="signal")

    def directory(self) -> Directory:
        """The report's list, with the cards."""
        brief = self.brief
        columns: Columns = {"who": brief.noun.capitalize(), **self._columns()}
        if "weight" not in columns:  # or there is no room for it
            columns["range"] = "Networks' range"
        columns |= {"votes": "Signalling", "verdict": "Signal", "lacks": "Lacks"}
        columns |= {"reason": "Main reason (effect in points)"}
        limit = HEAD + brief.in_breach.sum() if self.long else WHOLE_UP_TO
        note = " ".join([*self._key(), "All are in latest.csv and report.xlsx."])
        table = Table(
            self.lines, self.title, columns, note, limit=limit, console=True, highlight="signal"
        )
        sort_by = {"range": "highest_seed", "votes": "networks_signalling"}
        own = cards(self.reasons, self.lines)
        return entities.directory(brief.sample, table, own, brief.unscored, sort_by=sort_by)

    def sheet(self) -> Table:
        """The workbook's list, in which each fact has a column to filter by."""
        brief = self.brief
        frame, columns = entities.for_a_sheet(brief.sample, self.lines)
        frame = frame.assign(place=frame.index + 1, peers=brief.peers)
        columns |= {"place": "Place", "period": "As of", **self._columns(finest=3)}
        columns |= {"verdict": "Signal", "status": "Status"}
        columns["votes"] = "Networks that signal"
        columns |= {"reason": "Main reason (effect in points)", "second_reason": "Second reason"}
        columns |= {"peers": "Peers", "missing": "Inputs that it lacks", "carried": "Kept values"}
        note = " ".join([wording.threshold_phrase(brief.forecaster.threshold), *self._key()])
        return Table(frame, self.title, columns, note, limit=0, highlight="signal", sheet="List")

    def _columns(self, finest: int = 2) -> Columns:
        """Those that the report and the workbook share, with at most `finest` decimals."""
        lines = self.lines
        columns: Columns = {}
        for name, header in (("country", "Country"), ("cohort", "Group"), ("period", "As of")):
            if name in lines and lines[name].nunique() > 1:
                columns[name] = header
        if "weight" in lines:
            columns["weight"] = size_column(self.brief)
        digits = min(finest, decimals(lines["probability"].median()))
        columns["probability"] = ("Probability", f".{digits}%")
        columns["change"] = ("Change, points", f"+z.{digits}f")
        if "at_stake" in lines and is_a_system(self.brief.sample):
            columns["at_stake"] = ("At stake", columns["weight"][1])
        return columns

    def _key(self) -> Iterator[str]:
        """What the list's less obvious columns mean."""
        brief = self.brief
        yield f"Change is since the {brief.frequency.unit} before. Effects count from the"
        yield f"probability of {wording.reference(brief.drivers)},"
        yield f"{brief.drivers.by_feature['base'].max():.2%}."
        if "at_stake" in self._columns():
            yield "At stake is the probability times the whole size, not a loss."
        if "networks" in brief.latest:
            yield "The probability is the mean of networks that differ by chance alone. Their range"
            yield 'is no confidence interval; "Signalling" counts those that reach the threshold.'
        if brief.forecaster.lags > 1:
            yield "A driver's effect is that of all its periods; the one named weighs most."
        if brief.leading["against_sign"].any():
            yield '"Against its sign": the model reads that value the opposite way to what was'
            yield "declared for the feature, so doubt the effect."


def _lines(brief: Briefing) -> pd.DataFrame:
    latest, sample, breach = brief.latest, brief.sample, brief.in_breach
    # Rounding must not make a quiet line look as if it had reached the threshold.
    close = latest["probability"].round(3) >= round(brief.forecaster.threshold, 3)
    verdicts = {"in breach": breach, "yes (minority)": latest.get("minority", False)}
    verdicts |= {"yes": latest["signal"], "no (just short)": close}
    frame = latest.assign(
        who=list_names(brief),
        change=100 * (latest["probability"] - brief.changes.before),
        verdict=np.select([*verdicts.values()], [*verdicts], "no"),
    )
    if sample.panel.cohorts is not None:
        frame["cohort"] = sample.panel.cohorts[sample.entity[brief.rows]]
    if "networks" in frame:
        lowest, highest = (frame[f"{end}_seed"].map(percent) for end in ("lowest", "highest"))
        frame["range"] = lowest.astype(str) + " to " + highest.astype(str)
        frame["votes"] = frame["networks_signalling"].astype(str) + f" of {frame['networks'].max()}"
    if brief.lacking.any():
        frame["lacks"] = [counted(count, "input") if count else "" for count in brief.lacking]
    return frame
