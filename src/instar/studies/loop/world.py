"""The true stock of one replicate: its past, its future, and the data that it gives."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from instar.forecast.basis import Basis
from instar.forecast.future import Future, state_from
from instar.forecast.observing import Collector, Replay
from instar.forecast.orders import Conduct, Quota
from instar.forecast.outlook import Outlook, outlook_of
from instar.forecast.prospects import Prospects
from instar.forecast.recruitment import recruitment_seed
from instar.forecast.reference_points import ReferencePoints
from instar.forecast.solving import Nearby, Search
from instar.forecast.stock import Stock
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.grid import Grid
from instar.model.population import run
from instar.model.processes import State
from instar.model.rates import Rates
from instar.studies.conditioning import OutOfReach
from instar.studies.observing.observer import Observer, Views
from instar.studies.observing.reporting import Reporting
from instar.studies.operating_model import MOST_SHORTFALL, OperatingModel, Truth
from instar.studies.random_inputs import stream

_MOST_DRAWS = 50


def parts_of_the_future(rates: Rates) -> dict[str, Any]:
    """The rates in the pieces that a future takes whole, either from the model file or from its projections."""
    biology = {
        name: each
        for name, each in vars(rates).items()
        if name not in ("calendar", "matures_at", "fleets", "recruitment")
    }
    gear = {f"fleets.{name}": fleet for name, fleet in rates.unfished().fleets.items()}
    return biology | gear | {"split": rates.recruitment.split, "multiplier": rates.recruitment.multiplier}


@dataclass(frozen=True, eq=False)
class Likeness:
    """A future like that of a fit's projections.

    Attributes:
        altered: The `parts_of_the_future` that the study changes or makes random, and that so follow it instead.
        multiplier: The fit's own multiplier of recruitment, beside which the study's is a further factor.
    """

    altered: frozenset[str]
    multiplier: np.ndarray


@dataclass(frozen=True, eq=False)
class Fishery:
    """One scenario's operating model, and how it is fished and recorded.

    Attributes:
        likeness: None if the future is as the model file says.
        by_biomass: Whether a TAC is shared out as biomass is, and not as the recent catch was.
        tac: The latest TAC as (areas, amount), where the study states it.
        search: Where the reference points lie without any randomness.
    """

    operating: OperatingModel
    reporting: Reporting
    basis: Basis
    likeness: Likeness | None
    years: int
    followers: tuple[str, ...]
    by_biomass: bool
    tac: tuple[tuple[np.ndarray, float], ...]
    search: Search = field(default_factory=Search)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "expected"}

    @property
    def grid(self) -> Grid:
        return self.operating.grid

    @property
    def first(self) -> int:
        """The position of the first managed year."""
        return self.basis.last + 1

    @cached_property
    def expected(self) -> "World":
        """The past without any randomness."""
        return World(self, None)

    def following(self, quota: Quota) -> dict[str, np.ndarray]:
        fleets = self.expected.stock.under(quota).fleets
        return {name: fleets.following(name) for name in self.followers}

    @cached_property
    def as_seen(self) -> OperatingModel:
        """The operating model with the reporting areas for its own, which is how estimators are set up."""
        seen = replace(self.operating, grid=self.reporting.design.grid, design=self.reporting.design)
        vars(seen)["expected"] = self.operating.expected  # It can be worked out only on the true areas.
        return seen

    def draw(
        self, seed: np.random.SeedSequence, quota: Quota | None = None, *, exact: bool = False
    ) -> tuple["World", int]:
        """A past that agrees with the conditions and the known catches, and how many were rejected before it."""
        conditioned = any(target.quantity for target in self.operating.targets)
        for rejected in range(_MOST_DRAWS):
            key = (*seed.spawn_key, rejected) if rejected else seed.spawn_key
            with suppress(OutOfReach):
                world = World(self, np.random.SeedSequence(seed.entropy, spawn_key=key), quota, exact=exact)
                if not conditioned or world.past_shortfall <= MOST_SHORTFALL:
                    return world, rejected
        raise OutOfReach(
            f"none of {_MOST_DRAWS} random pasts both met the conditions and supplied the catches"
        )


def _seen_in_a_year(tree: tuple[Rates, State, Views], _: Array) -> Any:
    rates, state, views = tree
    return views(run(rates, state, 1))


class World:
    """No assessment ever holds this: it gets `data`. With `exact`, the model's own data sets go on without error.

    Attributes:
        past_shortfall: The largest share of a past catch that the stock could not supply.
    """

    def __init__(
        self,
        fishery: Fishery,
        seed: np.random.SeedSequence | None,
        quota: Quota | None = None,
        *,
        exact: bool = False,
    ) -> None:
        self.fishery, operating, basis = fishery, fishery.operating, fishery.basis
        truth = operating.expected if seed is None else operating.draw(seed)
        catchability = truth.effects.by_name("catchability", "availability")
        in_the_past = {name: q[:, None, :, None, None] for name, q in catchability.items()}
        outlook = outlook_of(replace(basis.setup, catchability=in_the_past), truth.history, truth.run.values)
        self.points: ReferencePoints = ReferencePoints(
            basis, outlook, fishery.search if seed is None else Nearby(fishery.search)
        )
        self.past_shortfall = 1 - float(outlook.least_allowed[: fishery.first].min())
        conduct = Conduct(
            fishery.reporting.regions if fishery.by_biomass else None,
            fishery.followers,
            {} if seed is None else fishery.following(quota or Quota()),
            basis.plan.projection.other_fleets,
            catchability,
            truth.effects.by_name("catch"),
        )
        future, multipliers = self._future(outlook, truth, seed)
        past, bind = outlook.past[: fishery.first], basis.bind if seed is None else Compiled
        stock = Stock(
            future, outlook.state, past, basis.grid, bind, conduct, multipliers, fishery.likeness is not None
        )
        self.stock = stock.under(quota or Quota())
        self._replay, self._state = Replay(self.stock, outlook, basis.grid), self.stock.state

        self._observer = Observer(operating.design, fishery.reporting, truth.run, truth.effects, seed)
        self.data = self._observer.record(self._observer.views(truth.history), 0, fishery.first)

        def random(name: str, year: int) -> np.random.Generator | None:
            is_exact = name in operating.design.exact if name in operating.design.tables else exact
            return None if seed is None or is_exact else stream(seed, "own", name, year)

        # With no random numbers, it is all one whether data come yearly or all at once;
        # unless a fleet's gear sees the stock before its year's orders are known.
        self.can_collect_late = not any(
            random(name, 0) is not None
            or (each.fleet is not None and (each.due < each.years)[each.is_new].any())
            for name, each in operating.own_data.items()
        )
        terms = {name: truth.run.term(name) for name in operating.own_data}
        research, q = fishery.reporting.research, truth.effects.by_name("catchability")
        errors = truth.effects.by_name("sample")
        self._collector = Collector(
            terms, operating.own_data, self.stock, self._replay, seed is not None, random, research, q, errors
        )
        self._collector.collect()
        self.data.own.update(self._collector.data)

    def _future(
        self, outlook: Outlook, truth: Truth, seed: np.random.SeedSequence | None
    ) -> tuple[Future, np.ndarray]:
        """The rates to come, and the multipliers of recruitment."""
        fishery, basis, written = self.fishery, self.fishery.basis, truth.history.rates.unfished()
        future, likeness = outlook.futures[basis.projected], fishery.likeness
        everywhere = np.ones((len(basis.grid.years), 1, len(basis.grid.areas), 1, 1))

        def to_come(factor: np.ndarray) -> np.ndarray:
            return (factor * everywhere)[fishery.first :, 0, :, 0, 0]

        if likeness is None:
            written = written.with_recruitment(unfished_spawning=outlook.rates.recruitment.unfished_spawning)
            future = replace(future, rates=written, gear=written.fleets, derived=truth.derived)
            return future, to_come(written.recruitment.multiplier)
        own = {name: part for name, part in parts_of_the_future(written).items() if name in likeness.altered}
        gear = {name: own[key] for name in written.fleets if (key := f"fleets.{name}") in own}
        rates = replace(
            future.rates,
            **{n: each for n, each in own.items() if n in vars(written)},
            fleets=future.rates.fleets | gear,
        )
        rates = rates.with_recruitment(split=own.get("split", rates.recruitment.split))
        mean = written.recruitment.mean
        factor = to_come(
            xp.ratio(mean, mean[basis.last % len(mean)])
            * xp.ratio(own.get("multiplier", likeness.multiplier), likeness.multiplier)
        )
        factor[[each - fishery.first for each in basis.foreseen]] = 1.0  # The outlook has these years whole.
        draw = None if seed is None else recruitment_seed(int(seed.entropy), seed.spawn_key[0])  # type: ignore[arg-type]
        return replace(future, rates=rates), factor * basis.multipliers(outlook, len(factor), draw)

    def prospects(self) -> Prospects:
        """The truth about the coming year, under the size limits in force."""
        stock = self.stock.as_it_is()
        everywhere = np.ones(len(stock.grid.areas), dtype=bool)
        limits = stock.limits[-1] if stock.limits else ()
        return Prospects(stock, self.points, everywhere, limits, self.points.plan.projection.target_biomass)

    def observe(self) -> None:
        """Record the catches and designed samples of the year that has just been fished."""
        stock, state, self._state = self.stock, self._state, self.stock.state
        if not np.isfinite(stock.state).all():
            raise FloatingPointError(f"the operating model is not finite in {stock.year - 1}")
        now, rates = stock.position - 1, self._replay.rates()
        tree = (
            rates.in_years(now),
            state_from(state, rates, stock.roles.shape),
            self._observer.views.in_year(now),
        )
        seen = Compiled(_seen_in_a_year, tree, 1)(np.zeros(1))
        self._observer.record(seen, now, 1, stock.fished)

    def collect(self) -> None:
        """Bring the model's own data sets up to date."""
        self._collector.collect()
