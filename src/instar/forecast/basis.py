"""A model made ready to be run ahead: what is settled once, for all its draws or refits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # Its optimisers are imported on first use, which a fit never makes.

from instar.forecast.foreseen import foreseen_years
from instar.forecast.orders import Conduct, Order, Orders
from instar.forecast.outcome import AVAILABLE, Outcome, Roles, fleet_rate
from instar.forecast.outlook import (
    Outlook,
    Setup,
    Variant,
    Years,
    joint_rate,
    look_ahead,
    never_fished,
    outlook_of,
)
from instar.forecast.plan import Plan, Positions, Span
from instar.forecast.recruitment import Lognormal
from instar.forecast.stock import Stock
from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.compiled import Compiled
from instar.model.engine import Engine, Run
from instar.model.equilibrium import in_closed_form
from instar.model.model import Model
from instar.model.processes.mortality import Pulse
from instar.model.rates import Part
from instar.model.years import describe_years

YARDSTICK = 0
"""The variant that has no changes, with which today's stock is measured."""
_FOLLOW_THE_LAST_YEAR = ("fishing", "selectivity", "natural_mortality", "season_length", "growth")


@pytree
class RateScale:
    """A rate as an instantaneous F, and back: a pulse that takes a share u has F = −ln(1 − u)."""

    shares: Array
    in_pulse: Array

    def instantaneous(self, rate: Array) -> Array:
        each = rate * self.shares
        return xp.where(self.in_pulse, -xp.log1p(-xp.minimum(each, 1 - 1e-15)), each).sum()

    def rate(self, instantaneous: float) -> float:
        if not self.shares[self.in_pulse].any():
            return instantaneous
        return scipy.optimize.brentq(
            lambda rate: self.instantaneous(rate) - instantaneous, 0.0, instantaneous, xtol=1e-15
        )


class Basis:
    """The fleets' roles, the years that are averaged, and the variants of the model that the future may follow.

    Set `compiled` before a long run of draws; a few are quicker on NumPy.

    Args:
        run: Of the model, which shows which fleets land a catch, and when they fished.
        quantities: Further reported quantities to measure.
        scenarios: Models with further changes. Each gets a variant.
        as_reported: Whether a quota counts what a fleet's table of catches does, and not its landings.

    Attributes:
        last: The position of the last year with data.
        before_fishing: Whether fishing cannot alter a year's biomass, which is then known a year past the data.
        foreseen: The later positions whose recruitment is known from settlement.
        reference, projected: The variants behind reference points, and behind projections.
    """

    def __init__(
        self, plan: Plan, run: Run, quantities: Sequence[str] = (), scenarios: Sequence[Model] = (),
        *, as_reported: bool = False,
    ) -> None:  # fmt: skip
        model, history, rates = plan.model, run.history, run.history.rates
        self.plan, self.grid, self.notes = plan, model.grid, list[str]()
        # An equilibrium that is reached by iteration is slow.
        self.compiled = bool(rates.recruitment.relation or plan.relation) and not in_closed_form(rates)
        self.compiled |= rates.density_dependence is not None
        landing = tuple(name for name in plan.fishing if history.catch_weight(name).sum() > 0)
        managed = tuple(dict.fromkeys(plan.settings.fleets)) or landing
        if not set(managed) & set(landing):
            raise refuse(
                str(plan.key / "fleets"), "no managed fleet has ever landed a catch, so there is no yield"
            )
        counted: list[Part] = []
        for name in plan.fishing:
            part = rates.fleets[name].catch_part if as_reported else "retained"
            counted.append(part if name in landing else "total")
        measures = plan.biomass, plan.settings.exploited_biomass, plan.spawners
        self.roles = Roles(
            plan.fishing, tuple(counted), managed, landing, *measures,
            tuple(dict.fromkeys((*measures, *quantities))), len(self.grid.seasons), model.engine.shape,
        )  # fmt: skip
        rate = joint_rate([fleet_rate(history, name, self.roles.seasons) for name in self.roles.with_quota])
        self._fished = np.broadcast_to(rate[:, :, 0, 0, 0] > 0, self.grid.shape[:2])
        self.last = int(plan.last_year - self.grid.years[0])
        self.foreseen = foreseen_years(plan, model.engine, self.last)
        self._wanted = [(model, False)]
        self.reference = self._variant(plan.future_model, False)
        self.projected = self._variant(plan.future_model, bool(plan.projection_years))
        self.variant_of = {each: self._variant(each, bool(plan.projection_years)) for each in scenarios}
        self._set_up(model.engine)
        self.before_fishing = self._comes_before_fishing(outlook_of(self.setup, history, run.values))

    def _variant(self, model: Model, for_projections: bool) -> int:
        if (model, for_projections) not in self._wanted:
            self._wanted.append((model, for_projections))
        return self._wanted.index((model, for_projections))

    def _set_up(self, engine: Engine) -> None:
        plan = self.plan
        self.years = self._positions(plan.years)
        self.projection_years = self._positions(plan.years | plan.projection_years)
        slots = {name: slot for slot, name in enumerate(plan.model.parameters.names)}
        variants = []
        for model, for_projections in self._wanted:
            picked = np.array([slots[name] for name in model.parameters.names], dtype=np.int32)
            years = self.projection_years if for_projections else self.years
            weights = Years(**{name: self._weights(each) for name, each in years.items()})
            variants.append(Variant(weights, model.engine.rates, model.engine.derived, picked))
        engine = replace(engine, data={}, deviations={}, priors={}, penalties={})
        self.setup = Setup(
            self.roles, engine, tuple(variants), plan.relation, plan.season_share, plan.price, {}
        )
        self._bound: dict[Any, Compiled] = {}

    def _copy(self, **changes: Any) -> "Basis":
        basis = object.__new__(Basis)
        vars(basis).update(vars(self), notes=[], **changes)
        return basis

    def later(self, engine: Engine, last: int, landed: np.ndarray) -> "Basis":
        """The basis of a refit: its engine, its last year with data, and whether each year had landings."""
        since = np.arange(len(self._fished)) > self.last
        fished = np.where(since[:, None], landed[:, None] & self._fished.any(0), self._fished)
        basis = self._copy(last=last, _fished=fished, foreseen=foreseen_years(self.plan, engine, last))
        basis._set_up(engine)
        return basis

    def with_years(self, years: dict[str, Span]) -> "Basis":
        basis = self._copy(plan=replace(self.plan, years=self.plan.years | years))
        basis._set_up(self.setup.engine)
        return basis

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bound": {}}

    def positions(self, span: Span) -> Positions:
        return span.positions(self.grid, int(self.grid.years[self.last]))

    def describe(self, positions: Positions) -> str:
        return describe_years(self.grid.years[list(positions)])

    def _weights(self, positions: Positions) -> np.ndarray:
        return np.isin(np.arange(len(self.grid.years)), positions) / len(positions)

    def _positions(self, spans: dict[str, Span]) -> dict[str, Positions]:
        """The years of every average, with the defaults filled in."""
        fitted, given = (
            tuple(range(self.grid.run_in, self.last + 1)),
            {n: self.positions(s) for n, s in spans.items()},
        )
        years = dict.fromkeys(("last", *_FOLLOW_THE_LAST_YEAR), fitted[-1:]) | {"fitted": fitted}
        years |= {"sex_ratio": given.get("recruitment", fitted)} | given
        pattern = years["fishing"]
        if not self._fished[list(pattern)].any():
            pattern = tuple(position for position in fitted if self._fished[position].any())[-1:]
            if not pattern:
                raise refuse(
                    str(self.plan.key / "fleets"), "the managed fleets never fished in the model's years"
                )
            self.notes.append(
                f"The managed fleets did not fish in {self.describe(years['fishing'])}, so their fishing is "
                f"shared among seasons and areas as it was in {self.describe(pattern)}."
            )
        share = self.plan.season_share
        if share is not None and (idle := (share.ravel() > 0) & ~self._fished[list(pattern)].any(0)).any():
            season = self.grid.seasons[int(idle.argmax())]
            message = f"the managed fleets did not fish in season '{season}' of {self.describe(pattern)}"
            raise refuse(str(self.plan.key / "season_share"), f"{message}. Choose other years.fishing")
        return years | {"pattern": pattern}

    @property
    def resampled_years(self) -> Positions:
        """By default those of the average recruitment, or else those in which recruitment is estimated."""
        if self.plan.resampled_years is not None:
            return self.positions(self.plan.resampled_years)
        estimated = {
            each.year
            for each in self.plan.model.parameters.each
            if each.path[0] == "recruitment" and each.path[1] in ("deviations", "multiplier", "mean")
        }
        fitted = self.years["fitted"]
        usual = tuple(position for position in fitted if self.grid.years[position] in estimated) or fitted
        return self.projection_years.get("recruitment") or self.projection_years.get("multiplier") or usual

    def past_multipliers(self, outlook: Outlook) -> np.ndarray:
        """The recruitment of the years that may be resampled, over the future's mean, on axes (year, area)."""
        past, future = outlook.rates.recruitment, outlook.futures[self.projected].rates.recruitment
        if future.relation is None:
            recruits = Outcome(outlook.past, self.roles).by_area("recruitment")
        else:
            recruits = (past.multiplier * past.mean[self.last % len(past.mean)])[:, 0, :, 0, 0]
        multipliers = xp.ratio(recruits, future.mean.ravel())
        return np.broadcast_to(multipliers, (len(outlook.past), len(self.grid.areas)))[
            list(self.resampled_years)
        ]

    def _with_foreseen(self, multipliers: np.ndarray, outlook: Outlook, variant: int) -> np.ndarray:
        own, usual = outlook.rates.recruitment, outlook.futures[variant].rates.recruitment.mean
        known = np.broadcast_to(
            xp.ratio(own.mean * own.multiplier, usual)[:, 0, :, 0, 0], self.grid.shape[:3:2]
        )
        coming = np.arange(len(multipliers)) + self.last + 1
        return np.where(
            np.isin(coming, self.foreseen)[:, None], known.take(coming, 0, mode="clip"), multipliers
        )

    def multipliers(self, outlook: Outlook, years: int, seed: np.random.SeedSequence | None) -> np.ndarray:
        """Those of future recruitment, on axes (year, area). With no seed, what is not foreseen is as expected."""
        return self._with_foreseen(self.unforeseen_multipliers(outlook, years, seed), outlook, self.projected)

    def unforeseen_multipliers(
        self, outlook: Outlook, years: int, seed: np.random.SeedSequence | None
    ) -> np.ndarray:
        form, areas = self.plan.recruitment, len(self.grid.areas)
        scale = 1.0
        if isinstance(form, Lognormal) and form.mean is not None:
            scale = (
                form.mean
                / np.broadcast_to(outlook.futures[self.projected].rates.recruitment.mean.ravel(), areas).sum()
            )
        if seed is None:
            return np.full((years, areas), scale)
        return scale * form.multipliers(np.random.default_rng(seed), self.past_multipliers(outlook), years)

    def rate_scale(self, by_season: np.ndarray) -> RateScale:
        pulses = [season for season, _ in self.setup.engine.rates.calendar.steps_of(Pulse)]
        return RateScale(by_season / (by_season.sum() or 1.0), np.isin(np.arange(len(by_season)), pulses))

    def bind(
        self, function: Callable[[Any, Any], Any], tree: Any, length: int
    ) -> Callable[[np.ndarray], Any]:
        return Compiled(function, tree, length) if self.compiled else partial(function, tree)

    def _at(self, function: Callable[[Setup, Any], Any], theta: np.ndarray) -> Any:
        if not self.compiled:
            return function(self.setup, theta)
        if function not in self._bound:
            self._bound[function] = Compiled(function, self.setup, len(theta))
        return self._bound[function](theta)

    def outlook(self, theta: np.ndarray) -> Outlook:
        return self._at(look_ahead, theta)

    def never_fished(self, theta: np.ndarray) -> np.ndarray:
        return self._at(never_fished, theta)[: self.last + 2]

    def stock(self, outlook: Outlook, variant: int, **options: Any) -> Stock:
        """The stock at the start of the year after the data. The options are those of `Stock`."""
        options.setdefault("conduct", Conduct())
        if self.foreseen:
            expected = np.ones((self.foreseen[-1] - self.last, len(self.grid.areas)))
            options["foreseen"] = self._with_foreseen(expected, outlook, variant)
        past = outlook.past[: self.last + 1]
        return Stock(outlook.futures[variant], outlook.state, past, self.grid, self.bind, **options)

    def _comes_before_fishing(self, outlook: Outlook) -> bool:
        stock = self._copy(compiled=False).stock(outlook, YARDSTICK)
        everywhere, highest = np.ones(len(self.grid.areas), dtype=bool), stock.future.highest_rates()[0].min()
        unfished, fished = (
            stock.look(Orders((Order(everywhere, "rate", f),)))["biomass"] for f in (0.0, highest / 2)
        )
        return bool(np.isclose(unfished, fished, rtol=1e-12, atol=0).all())

    @property
    def current_year(self) -> int:
        return int(self.grid.years[self.last]) + self.before_fishing


def measurable(model: Model) -> list[str]:
    """The reported quantities that add up over areas, which are those that a future can be measured in."""
    derived = model.engine.derived
    names = [
        derived.spawning_name,
        *([] if derived.males is None else ["mature_male_biomass"]),
        "total_biomass",
    ]
    names += ["recruitment"] + (
        [] if derived.main_fleet is None else ["exploitable_biomass", "landings", AVAILABLE]
    )
    return list(
        dict.fromkeys([*names, f"unfished_{derived.spawning_name}", *derived.declared, *derived.sums])
    )
