"""A simulated country panel with the raw series of the JST database.

Each country has a latent credit cycle, partly shared with the world. Booms lift credit, house
and share prices, flatten the yield curve and widen the current account deficit. Imbalances
pile up, raise the hazard of a crisis, and unwind in a bust.
"""

import numpy as np

from ewnn.data.panel import Panel, Source
from ewnn.errors import check_whole
from ewnn.tables.periods import Frequency

_FIRST_YEAR, _LAST_YEAR = 1950, 2020
_QUIET_YEARS = 7  # after a crisis


def load(countries: int = 17, simulation_seed: int = 0) -> Panel:
    """Simulate `countries` countries from 1950 to 2020. The same seed gives the same panel.

    >>> load(countries=2).entities.tolist()
    ['SIM01', 'SIM02']
    """
    check_whole("data.countries", countries, 2, 10_000)
    check_whole("data.simulation_seed", simulation_seed, 0)
    rng = np.random.default_rng(simulation_seed)
    years = np.arange(_FIRST_YEAR, _LAST_YEAR + 1)
    shape = (countries, len(years))
    boom, bust, crisis = _cycle(rng, *shape)

    def noisy(mean: np.ndarray | float, spread: float) -> np.ndarray:
        return mean + spread * rng.standard_normal(shape)

    def level(growth: np.ndarray) -> np.ndarray:
        return 100 * np.exp(np.cumsum(growth / 100, axis=1))

    inflation = noisy(3 + 0.5 * boom - bust, 1.2)
    cpi = level(inflation)
    gdp = cpi * level(noisy(2.8 + 0.6 * boom - 4.5 * bust, 1.5))
    short_rate = noisy(inflation + 1.5 + 0.7 * boom - 1.5 * bust, 0.6)
    series = {
        "cpi": cpi,
        "gdp": gdp,
        "tloans": 0.004 * gdp * level(noisy(1.8 + 3 * boom - 5 * bust, 2.2)),
        "hpnom": cpi * level(noisy(2.5 + 4 * boom - 10 * bust, 4)),
        "stocks": cpi * level(noisy(5 + 7 * boom - 28 * bust, 15)),
        "ca": gdp * noisy(rng.normal(0, 1.5, (countries, 1)) - 1.3 * boom + 2 * bust, 1.2) / 100,
        "stir": short_rate,
        "ltrate": noisy(short_rate + 1.2 - 0.7 * boom + 1.5 * bust, 0.7),
    }
    return Panel.from_rows(
        Frequency.ANNUAL,
        np.repeat([f"SIM{number + 1:02}" for number in range(countries)], len(years)),
        np.tile(years, countries),
        {name: grid.ravel() for name, grid in series.items()},
        event=crisis.ravel(),
        source=Source(
            "demo", "Simulated country panel", "country", simulated=True, event="banking crisis"
        ),
    )


def _cycle(
    rng: np.random.Generator, countries: int, years: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    boom, bust, crisis = np.zeros((3, countries, years))
    imbalance = np.zeros(countries)
    last_crisis = np.full(countries, -_QUIET_YEARS)
    for t in range(2, years):
        shock = 0.25 * rng.standard_normal() + 0.45 * rng.standard_normal(countries)
        boom[:, t] = 1.25 * boom[:, t - 1] - 0.45 * boom[:, t - 2] + shock
        hazard = 1 / (1 + np.exp(4.6 - 0.9 * imbalance))
        crisis[:, t] = (rng.random(countries) < hazard) & (t - last_crisis > _QUIET_YEARS)
        struck = crisis[:, t] == 1
        last_crisis[struck] = t
        bust[:, t] = 0.5 * bust[:, t - 1] + struck
        boom[struck, t] *= 0.4
        imbalance = np.where(struck, 0, 0.7 * imbalance + 0.5 * (boom[:, t - 1] + boom[:, t - 2]))
    return boom, bust, crisis
