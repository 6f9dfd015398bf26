"""Whether a model beats its baselines by more than noise, in sentences that claim no more."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

LOGIT, CALENDAR, SIGNED_SUM = "logit", "calendar", "signed_sum"
BEST_FEATURE = "best_feature"
TITLES = {LOGIT: "one-lag logit", CALENDAR: "calendar baseline", SIGNED_SUM: "signed sum"}
TITLES[BEST_FEATURE] = "best single feature"

BUNCHED = (
    "The events are too few, or too bunched in time, to tell skill from luck, so there is no "
    "interval or test."
)
WHEN_AND_WHERE = (
    "The AUC is the chance that a pre-event row is ranked above a tranquil one; 0.5 is a coin's. "
    "Pooled over all periods it also rewards knowing when events come; within periods it measures "
    "only knowing where."
)


class Outcome(Enum):
    """How a model stands against a baseline."""

    ALIKE = "ranks alike"  # the same order within every fold
    UNTESTED = "untested"
    BEATS = "better"
    LEVEL = "within noise"
    LOSES = "worse"
    LOSES_POOLED = "behind only when pooled"  # within periods, drift between fits plays no part


Leads = Mapping[str, Mapping[str, Any]]  # baselines' figures, by what a sentence calls them
Groups = Mapping[Outcome, list[str]]

_CLAUSES = {
    Outcome.BEATS: "beats {} by more than noise",
    Outcome.LEVEL: "cannot be told apart from {}",
    Outcome.LOSES: "is worse than {}",
    Outcome.LOSES_POOLED: "trails {}, though only when periods are pooled",
}


def baseline_title(name: str) -> str:
    """What tables call a baseline."""
    return TITLES.get(name, f"{name} alone")


def outcome(lead: Mapping[str, Any]) -> Outcome:
    """Judged by whether the 95% intervals of `Scoreboard.lead` exclude zero."""
    pooled, within = lead["difference_interval"], lead["within_period_difference_interval"]
    if lead["ranks_alike"]:
        return Outcome.ALIKE
    if pooled is None:
        return Outcome.UNTESTED
    if pooled[0] > 0:
        return Outcome.BEATS
    if pooled[1] >= 0:
        return Outcome.LEVEL
    return Outcome.LOSES if within is None or within[1] < 0 else Outcome.LOSES_POOLED


def verdict(figures: Mapping[str, Any], unit: str = "period") -> str:
    """From the `baselines`, `auc_interval`, `event_periods` and `usefulness` of a run's metrics."""
    baselines = {
        ("the " if name in TITLES else "") + lead.get("title", baseline_title(name)): lead
        for name, lead in figures["baselines"].items()
        if not lead["is_the_model"]
    }
    groups = {
        kind: [n for n, lead in baselines.items() if outcome(lead) is kind] for kind in Outcome
    }
    sentences = []
    if figures["auc_interval"] is None:
        count = figures["event_periods"]
        sentences += [f"The test events start in {count} {unit}{'s' * (count > 1)}.", BUNCHED]
    elif figures["auc_interval"][0] <= 0.5:
        sentences.append("The AUC is not clearly above a coin's 0.5, so no skill is shown.")
    if not figures["baselines"]:
        sentences.append("No baseline applies here.")
    elif not baselines:
        sentences.append("The model is the one-lag logit, and no other baseline applies here.")
    if alike := groups[Outcome.ALIKE]:
        sentences.append(
            f"Within every fold the model ranks like {_listed(alike, 'and')}; a gap in pooled AUC "
            "comes only from each fit's having its own scale."
        )
    sentences += [
        _sentence("By AUC, the model", groups),
        _sentence(f"Within {unit}s it", _within_periods(baselines)),
        _sentence("In average precision it", _clear_gaps(baselines, "average_precision")),
        _sentence("In usefulness it", _clear_gaps(baselines, "usefulness")),
        _more_useful(figures, baselines),
    ]
    return " ".join(filter(None, sentences))


def _sentence(opening: str, groups: Groups) -> str:
    clauses = [
        clause.format(_listed(groups[kind], "or" if kind is Outcome.LEVEL else "and"))
        for kind, clause in _CLAUSES.items()
        if groups.get(kind)
    ]
    if len(clauses) > 1:
        joint = ", but " if groups.get(Outcome.BEATS) else ", and "
        return f"{opening} {clauses[0]}{joint}{' and '.join(clauses[1:])}."
    return f"{opening} {clauses[0]}." if clauses else ""


def _within_periods(baselines: Leads) -> Groups:
    """What would mislead if only the pooled result were told."""
    behind, level = [], []
    for name, lead in baselines.items():
        within, pooled = lead["within_period_difference_interval"], outcome(lead)
        if within is None or name == f"the {TITLES[CALENDAR]}":  # it ranks nothing within a period
            continue
        if within[1] < 0 and pooled in (Outcome.BEATS, Outcome.LEVEL):
            behind.append(name)
        elif within[0] <= 0 and pooled is Outcome.BEATS:
            level.append(name)
    return {Outcome.LEVEL: level, Outcome.LOSES: behind}


def _clear_gaps(baselines: Leads, measure: str) -> Groups:
    spans = {
        name: span
        for name, lead in baselines.items()
        if (span := lead.get(f"{measure}_difference_interval")) and not lead["ranks_alike"]
    }
    return {
        Outcome.BEATS: [name for name, span in spans.items() if span[0] > 0],
        Outcome.LOSES: [name for name, span in spans.items() if span[1] < 0],
    }


def _more_useful(figures: Mapping[str, Any], baselines: Leads) -> str:
    """Rules rank coarsely, so their AUC hides that their signals can be worth more."""
    worth = {
        n: own["usefulness"]["relative"] for n, own in baselines.items() if "usefulness" in own
    }
    if not worth:
        return ""
    best, own = max(worth, key=worth.__getitem__), figures["usefulness"]["relative"]
    if not round(worth[best], 2) > max(round(own, 2), 0):
        return ""
    span = baselines[best].get("usefulness_difference_interval")
    doubt = (
        "; that gap is not tested" if span is None else ", which is within noise" * (span[1] >= 0)
    )
    return (
        f"The signals of {best} were more useful than the model's, {worth[best]:.0%} against "
        f"{own:z.0%}{doubt}."
    )


def _listed(names: list[str], joint: str) -> str:
    comma = "; " if any("," in name for name in names) else ", "
    return f" {joint} ".join(filter(None, [comma.join(names[:-1]), names[-1]]))
