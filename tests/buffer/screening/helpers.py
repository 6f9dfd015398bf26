"""Screening of a frame like `planted_frame`'s."""

from ewnn.buffer.screening.indicators import Screen
from ewnn.buffer.screening.study import screen
from ewnn.data.features import FeatureSet
from ewnn.data.labels import LabelRules
from ewnn.data.panel import Panel
from ewnn.evaluation import Scoring
from ewnn.tables.periods import Frequency
from ewnn.validation import EntityKFold

QUICK = {"transforms": ["level"], "max_size": 0, "test_start": 2000, "refit_every": 5}


def panel_of(frame):
    series = {name: frame[name] for name in frame if name not in ("entity", "period", "crisis")}
    keys = frame["entity"], frame["period"]
    return Panel.from_rows(Frequency.ANNUAL, *keys, series, event=frame["crisis"])


def screened(frame, define=None, validation=None, lists=None, systemic=None, **settings):
    raw = panel_of(frame)
    return screen(
        raw,
        FeatureSet.declared(list(raw.series), define=define),
        Screen(**QUICK | settings),
        horizon=1,
        rules=LabelRules(post_event=0, systemic=systemic),
        scoring=Scoring(theta=0.5, resamples=100),
        validation=validation or EntityKFold(3),
        crisis_lists=lists or {},
    )


def labelled(frame):
    label = frame.groupby("entity")["crisis"].shift(-1)
    return frame.assign(label=label)[label.notna() & (frame["crisis"] == 0)]
