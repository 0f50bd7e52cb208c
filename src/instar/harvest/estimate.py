"""What an assessment knows of a stock. Perfect knowledge is an assessment with no error."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from instar.forecast.orders import Order
from instar.forecast.outcome import AVAILABLE, EXPLOITABLE
from instar.forecast.prospects import Prospects
from instar.inputs.problems import suggest
from instar.model.derived import parts_of_ratio

Cell = tuple[int, int]
"""The positions of a quantity and a year."""
Fraction = tuple[tuple[Cell, ...], tuple[Cell, ...]]
"""Cells that multiply, over cells that divide."""


class RefitError(Exception):
    """An assessment that gave no usable answer. The message says why."""


def parts_of(quantity: str, known: tuple[str, ...] | list[str]) -> tuple[str, ...]:
    """The quantity itself if it adds up over areas, or else those that it is the ratio of."""
    if parts_of_ratio(quantity)[0] in known:
        return parts_of_ratio(quantity)
    unfished = next((name for name in known if name.startswith("unfished_")), "")
    ratios = {
        "exploitation_rate": ("landings", AVAILABLE),
        "depletion": (unfished.removeprefix("unfished_"), unfished),
    }
    return (quantity,) if quantity in known else ratios.get(quantity, (quantity,))


class Estimate:
    """What an assessment says of the stock, now and under a constant catch from next year on.

    Attributes:
        year: The last year with data.
        years: Those that it can be asked about.
    """

    def __init__(self, year: int, years: range, quantities: tuple[str, ...]) -> None:
        self.year, self.years, self._quantities = year, years, quantities
        self._known: dict[float, np.ndarray] = {}
        self._errors: dict[tuple[Fraction, float], float] = {}

    def _series(self, catch: float) -> np.ndarray:
        """On axes (quantity, year)."""
        raise NotImplementedError

    def _past(self) -> np.ndarray:
        return (
            next(iter(self._known.values()))
            if self._known
            else self._known.setdefault(0.0, self._series(0.0))
        )

    def _se(self, fraction: Fraction, catch: float) -> float:
        return 0.0

    def _prospects(self) -> Prospects:
        raise ValueError("only a model has reference points, and can tell what a fishing rate would catch")

    def figure_se(self, figure: Callable[[Prospects], float]) -> float:
        """The standard error of anything that follows from the `prospects`."""
        return 0.0

    def _fraction(self, quantity: str, year: int) -> Fraction:
        names = parts_of(
            EXPLOITABLE if quantity == AVAILABLE and AVAILABLE not in self._quantities else quantity,
            self._quantities,
        )
        if not set(names) <= set(self._quantities):
            hint = f"List it in the rule's 'uses'. {suggest(str(quantity), self._quantities)}"
            raise ValueError(f"the assessment does not report {quantity!r}. {hint}")
        if year not in self.years:
            raise ValueError(f"the assessment covers {self.years[0]} to {self.years[-1]}, not {year}")
        cells = tuple((self._quantities.index(name), int(year) - self.years[0]) for name in names)
        return cells[:1], cells[1:]

    def _cached_se(self, fraction: Fraction, catch: float) -> float:
        if (fraction, catch) not in self._errors:
            self._errors[fraction, catch] = self._se(fraction, catch)
        return self._errors[fraction, catch]

    def value(self, quantity: str, year: int, catch: float = 0.0) -> float:
        """The estimate of a reported quantity, such as "exploitable_biomass", in a past or coming year."""
        (above,), below = self._fraction(quantity, year)
        if year > self.year and catch not in self._known:
            if not 0 <= catch < np.inf:
                raise ValueError(f"a projection needs a catch of 0 or more, not {catch!r}")
            self._known[catch] = self._series(catch)
        series = self._known[catch] if year > self.year else self._past()
        if np.isnan(value := float(series[above] / series[below[0]] if below else series[above])):
            raise RefitError(f"the assessment has no estimate of {quantity} in {year}")
        return value

    def se(self, quantity: str, year: int, catch: float = 0.0) -> float:
        """The standard error of `value`, which includes the variation of future recruitment."""
        return self._cached_se(self._fraction(quantity, year), catch)

    def ratio(self, quantity: str, year: int, reference_year: int, catch: float = 0.0) -> float:
        return self.value(quantity, year, catch) / self.value(quantity, reference_year)

    def ratio_se(self, quantity: str, year: int, reference_year: int, catch: float = 0.0) -> float:
        now, then = self._fraction(quantity, year), self._fraction(quantity, reference_year)
        return self._cached_se((now[0] + then[1], now[1] + then[0]), catch)

    def past(self) -> tuple[int, dict[str, np.ndarray]]:
        """The first year, and each quantity's estimates from then to the last year with data."""
        series = self._past()[:, : self.year + 1 - self.years[0]]
        return self.years[0], dict(zip(self._quantities, series.copy(), strict=True))

    @cached_property
    def prospects(self) -> Prospects:
        return self._prospects()

    def catch_at(self, rate: float) -> float:
        """The TAC that a fishing rate would take in the coming year."""
        return self.prospects.tac_at(rate)

    def reference(self, point: str, quantity: str) -> float:
        """A figure of `reference_points.csv`, such as ("target", "biomass") or ("overfishing_limit", "catch")."""
        try:
            return self.prospects.figure(point, quantity)
        except KeyError:
            raise ValueError(f"the assessment has no reference point {point!r} with a {quantity!r}") from None

    def reference_se(self, point: str, quantity: str) -> float:
        self.reference(point, quantity)
        return self.figure_se(lambda prospects: prospects.figure(point, quantity))


class Perfect(Estimate):
    """The true stock and its true rates. Recruitment beyond the coming year is at its mean."""

    def __init__(self, prospects: Prospects, ahead: int) -> None:
        stock, self._ahead = prospects.stock, ahead
        super().__init__(
            stock.year - 1, range(stock.grid.years[0], stock.year + ahead), stock.roles.quantities
        )
        self.prospects = prospects

    def _past(self) -> np.ndarray:
        return (self.prospects.stock.past.part("quantities") @ self.prospects.areas).T

    def _series(self, catch: float) -> np.ndarray:
        prospects = self.prospects
        ahead = prospects.look(Order(prospects.areas, "tac", catch), self._ahead).part("quantities").sum(-1)
        return np.concatenate([self._past(), np.atleast_2d(ahead).T], axis=1)
