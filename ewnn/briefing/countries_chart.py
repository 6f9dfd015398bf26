"""The outlook in one picture, which can stand apart from its page."""

from typing import Any

import numpy as np

from ewnn.briefing.countries import CountryBriefing
from ewnn.briefing.pages.wording import an_event
from ewnn.report.blocks import Chart, plural
from ewnn.report.figures import BLUE, VERMILION, percent_axis, shortened

_DRAWN = 50


def outlook_chart(briefing: CountryBriefing) -> Chart:
    """A bar for each entity, riskiest first, with its probability of a year before."""
    sample, now = briefing.sample, briefing.now.head(_DRAWN)
    names = now["name" if "name" in now else "entity"].astype(str).map(lambda n: shortened(n, 20))
    newest = sample.panel.frequency.label(sample.period.max())
    names = names.where(now["period"] == newest, names + ", " + now["period"])
    lacking = briefing.values.head(_DRAWN).isna().any(axis=1)
    names = names.where(~lacking, names + "*")
    rule = sample.feature_set[sample.feature_set.rules[0]]
    inside = briefing.rules[rule.name].head(_DRAWN) > 0
    event = an_event(sample.panel.source.event)
    title = (
        f"Probability of {event} {sample.horizon.phrase(sample.panel.frequency)}, as of {newest}"
    )

    def draw(figure: Any) -> None:
        axes, x = figure.subplots(), np.arange(len(now))
        for signal, colour, label in ((True, VERMILION, "Signal"), (False, BLUE, "No signal")):
            if (own := now["signal"] == signal).any():
                axes.bar(x[own], now["probability"][own], 0.7, color=colour, label=label)
        before = {"markerfacecolor": "white", "markersize": 3.5, "label": "A year before"}
        axes.plot(x, now["year_before"], "ko", **before)
        if inside.any():
            axes.plot(
                x[inside], now["probability"][inside] / 2, "kx", markersize=5, label=rule.title
            )
        if briefing.threshold <= 1:
            label = f"Threshold, {briefing.threshold:.1%}"
            axes.axhline(briefing.threshold, color=VERMILION, ls="--", lw=1, label=label)
        axes.set_xticks(x, names, rotation=60, ha="right", rotation_mode="anchor", fontsize=7.5)
        axes.set_xlim(-0.8, len(now) - 0.2)
        axes.set_title(title, loc="left", fontweight="bold")
        axes.legend(loc="upper right", ncols=2, title="* lacks an input" if lacking.any() else None)
        percent_axis(axes.yaxis)

    note = ""
    if len(briefing.now) > _DRAWN:
        note = f"The {_DRAWN} riskiest {plural(sample.panel.source.noun)} are shown."
    return Chart("outlook", "This year against last", draw, note, 3.6, wide=True)
