import numpy as np
import pandas as pd
from numpy import nan
from numpy.testing import assert_allclose

from ewnn.data.panel import Source
from ewnn.data.sources import published
from ewnn.data.sources.published import Piece, change, growth, wide
from ewnn.tables.periods import Frequency


def years(first, *values, entity="A"):
    return wide([entity] * len(values), range(first, first + len(values)), values)


def test_changes_and_growth_agree_with_pandas_and_never_cross_a_gap():
    levels = years(2000, *(50 + np.random.default_rng(0).random(12).cumsum()))
    assert_allclose(change(levels, 3), levels.diff(3))
    assert_allclose(growth(levels, 3), 100 * levels.pct_change(3))
    broken = wide("AAAAAA", [2000, 2001, 2003, 2004, 2005, 2006], [1, 2, 40, 50, 60, 80])
    assert_allclose(change(broken, 3)["A"], [nan] * 6 + [40])
    assert_allclose(growth(broken, 3)["A"], [nan] * 6 + [100])


def test_a_difference_in_level_between_sources_makes_no_jump():
    better, older = years(2003, 200, 201, 202, nan, nan), years(2000, 10, 12, 14, 16, 18, 20, 22)
    pieces = [Piece("x", "better", change(better, 1)), Piece("x", "older", change(older, 1))]
    panel = published.panel_of(published.spliced(pieces), Frequency.ANNUAL, Source())
    assert_allclose(panel.series["x"], [[2, 2, 2, 1, 1, 2]])
    assert panel.origins[["source", "first", "last"]].to_numpy().tolist() == [
        ["older", 2001, 2003],
        ["better", 2004, 2005],
        ["older", 2006, 2006],
    ]


def test_origins_account_for_every_value():
    rng = np.random.default_rng(1)

    def sparse():
        values = np.where(rng.random((30, 4)) < 0.4, nan, rng.random((30, 4)))
        return pd.DataFrame(values, range(1990, 2020), [*"ABCD"])

    pieces = [Piece(series, source, sparse()) for series in "xy" for source in ("one", "two")]
    panel = published.panel_of(published.spliced(pieces), Frequency.ANNUAL, Source())
    given = {(piece.series, piece.source): piece.values for piece in pieces}
    rebuilt = {series: np.full((4, 30), nan) for series in "xy"}
    for series, entity, source, first, last in panel.origins.to_numpy():
        values = given[series, source].loc[first:last, entity]
        rebuilt[series]["ABCD".index(entity), first - 1990 : last - 1989] = values
    coverage = published.source_coverage(panel.origins).set_index(["series", "source"])
    for series, counts in published.entities_by_source(panel.origins).items():
        assert_allclose(panel.series[series], rebuilt[series])
        assert_allclose(counts["one"], given[series, "one"].count(axis=1))
        assert coverage.loc[series, "values"].sum() == np.isfinite(rebuilt[series]).sum()
