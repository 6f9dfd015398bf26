"""Properties that every transform must have."""

import inspect

import numpy as np
import pytest

from ewnn.data.panel import Grid
from ewnn.data.transforms import ACROSS_ENTITIES, TRANSFORMS
from ewnn.data.transforms.basic import Calendar
from ewnn.tables.periods import Frequency


def ragged_grids(transform, frequency, rng):
    """A grid per series argument, with late starts, holes, an early end and an empty entity."""
    parameters = inspect.signature(transform).parameters.values()
    count = sum(parameter.annotation == Grid for parameter in parameters)
    width = 16 * frequency + 9
    grids = 50 * np.exp(rng.normal(0.01, 0.05, (count, 6, width)).cumsum(axis=2))
    grids[:, 1, : frequency + 2] = np.nan
    grids[:, 2][rng.random((count, width)) < 0.1] = np.nan
    grids[:, 3, -5:] = np.nan
    grids[:, 4] = np.nan
    grids[:, 5] -= 55  # changes sign
    return grids


@pytest.mark.parametrize("frequency", Frequency, ids=lambda frequency: frequency.adjective)
@pytest.mark.parametrize("name", TRANSFORMS)
def test_later_data_change_no_earlier_value(name, frequency):
    transform, rng = TRANSFORMS[name], np.random.default_rng(frequency)
    calendar, grids = (
        Calendar(frequency, 1990 * frequency + 1),
        ragged_grids(transform, frequency, rng),
    )
    whole, width = transform(calendar, *grids), grids.shape[2]
    assert np.isfinite(whole[0, -6:]).all()  # or the comparison would be of blanks
    for cut in (1, 2, *rng.integers(3, width, 4), width - 5, width - 1):
        np.testing.assert_array_equal(transform(calendar, *grids[:, :, :cut]), whole[:, :cut])


@pytest.mark.parametrize("name", TRANSFORMS)
def test_empty_earlier_periods_change_nothing_and_inputs_stay_intact(name):
    transform, quarterly = TRANSFORMS[name], Frequency.QUARTERLY
    grids = ragged_grids(transform, quarterly, np.random.default_rng(0))
    padded = np.pad(grids, ((0, 0), (0, 0), (7, 0)), constant_values=np.nan)
    grids.flags.writeable = False
    np.testing.assert_allclose(
        transform(Calendar(quarterly, 7993), *padded)[:, 7:],
        transform(Calendar(quarterly, 8000), *grids),
    )


@pytest.mark.parametrize("name", TRANSFORMS)
def test_entities_affect_each_other_only_where_that_is_declared(name):
    transform, calendar = TRANSFORMS[name], Calendar(Frequency.QUARTERLY, 8000)
    grids = ragged_grids(transform, calendar.frequency, np.random.default_rng(1))
    alone = [transform(calendar, *grids[:, [entity]]) for entity in range(grids.shape[1])]
    same = np.allclose(np.vstack(alone), transform(calendar, *grids), 1e-7, 0, equal_nan=True)
    assert same == (name not in ACROSS_ENTITIES)
