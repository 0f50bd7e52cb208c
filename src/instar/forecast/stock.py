"""A fitted model made ready for advice, and the stock that one vector of its parameters describes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, Literal

import jax
import numpy as np

from instar.forecast.future import Future, Outcome, Roles, Year, fleet_rate, rate_by_season, steady
from instar.forecast.outlook import Outlook, Setup, Variant, Years, highest_rate, look_ahead
from instar.forecast.plan import Plan, Positions
from instar.inputs.problems import refuse
from instar.model.compiled import Compiled
from instar.model.grid import describe_years
from instar.model.history import History
from instar.model.model import Model

Function = Callable[[Any, Any], Any]


class Basis:
    """What is settled once, at the mode: the fleets' roles, the years that are averaged, and so on.

    Set `compiled` before a long run of draws; a few are quicker on NumPy.
    """

    def __init__(self, plan: Plan, theta: np.ndarray) -> None:
        model = plan.model
        self.plan, self.grid, self.theta = plan, model.grid, theta
        # Areas that exchange animals but recruit locally reach an equilibrium by iteration, which is slow.
        rates = model.engine.rates
        self.compiled = bool(rates.movement and rates.recruitment.relation and not rates.recruitment.pooled)
        self.notes: list[str] = []
        history = model.engine.run(theta).history
        landing = tuple(name for name in plan.fishing if history.catch_weight(name).sum() > 0)
        managed = tuple(dict.fromkeys(plan.settings.fleets)) or landing
        if not set(managed) & set(landing):
            raise refuse(
                str(plan.key / "fleets"), "no managed fleet has ever landed a catch, so there is no yield"
            )
        self.roles = Roles(
            fishing=plan.fishing,
            managed=managed,
            landing=landing,
            biomass=plan.biomass,
            exploited=plan.settings.exploited_biomass,
            spawners=plan.spawners,
            seasons=len(self.grid.seasons),
            reported=tuple(np.flatnonzero(self.grid.is_reported).tolist()),
            shape=model.engine.shape,
        )
        self.years = self._years(plan.years, history)
        projected = self._years(plan.years | plan.projection_years, history)
        variants = [self._variant(plan.future_model, self.years)]
        variants += [] if projected == self.years else [self._variant(plan.future_model, projected)]
        self.projected = len(variants) - 1
        self.variant_of: dict[Model, int] = {}
        for scenario in plan.scenarios.values():
            if scenario.model is not None:
                self.variant_of[scenario.model] = len(variants)
                variants.append(self._variant(scenario.model, projected))
        engine = replace(model.engine, data={}, deviations={}, priors={}, penalties={})
        self.setup = Setup(self.roles, engine, tuple(variants), plan.season_share, plan.price)
        self.resampled_years = plan.resampled_years or projected.recruitment or self._estimated_years()
        self.mode = self.stock(theta)
        if not self.mode.unfished["spawners"] > 0 or not self.mode.unfished["biomass"] > 0:
            message = (
                f"unfished {plan.spawners} and {plan.biomass} must be above 0, but are not in this model"
            )
            raise refuse(str(plan.key), message)
        # Biomass that fishing cannot alter within the year is already known for the year after the data.
        unfished, fished = (self.mode.next_year(rate)["biomass"] for rate in (0.0, self.mode.highest / 2))
        self.before_fishing = bool(np.isclose(unfished, fished, rtol=1e-12, atol=0))

    @property
    def current_year(self) -> int:
        return self.grid.last_year + self.before_fishing

    def describe(self, positions: Positions) -> str:
        return describe_years(self.grid.years[list(positions)])

    def _years(self, given: dict[str, Positions], history: History) -> Years:
        roles, last = self.roles, self.roles.reported[-1:]
        landing = [name for name in roles.managed if name in roles.landing]
        rate = rate_by_season([fleet_rate(history, name, roles) for name in landing])
        rate = np.broadcast_to(rate, self.grid.shape[:2])
        fishing = pattern = given.get("fishing", last)
        if not rate[list(fishing)].any():
            pattern = tuple(position for position in roles.reported if rate[position].any())[-1:]
            if not pattern:
                raise refuse(
                    str(self.plan.key / "fleets"), "the managed fleets never fished in the model's years"
                )
            self.notes.append(
                f"The managed fleets did not fish in {self.describe(fishing)}, so their fishing is shared "
                f"among seasons and areas as it was in {self.describe(pattern)}."
            )
        share = self.plan.season_share
        if share is not None and (idle := (share.ravel() > 0) & ~rate[list(pattern)].any(0)).any():
            season = self.grid.seasons[int(idle.argmax())]
            message = f"the managed fleets did not fish in season '{season}' of {self.describe(pattern)}"
            raise refuse(str(self.plan.key / "season_share"), f"{message}. Choose other years.fishing")
        others = ("selectivity", "natural_mortality", "season_length", "growth")
        return Years(
            fishing=fishing,
            pattern=pattern,
            recruitment=given.get("recruitment"),
            sex_ratio=given.get("sex_ratio") or given.get("recruitment") or roles.reported,
            **{name: given.get(name, last) for name in others},
        )

    def _variant(self, model: Model, years: Years) -> Variant:
        slots = {name: slot for slot, name in enumerate(self.plan.model.parameters.names)}
        picked = np.array([slots[name] for name in model.parameters.names], dtype=np.int32)
        return Variant(years, model.engine.rates, model.engine.derived, picked)

    def _estimated_years(self) -> Positions:
        years = {
            each.year
            for each in self.plan.model.parameters.each
            if each.path[0] == "recruitment" and each.path[1] in ("deviations", "multiplier", "mean")
        }
        reported = self.roles.reported
        return tuple(position for position in reported if self.grid.years[position] in years) or reported

    def bind(self, function: Function, tree: Any, length: int) -> Callable[[np.ndarray], Any]:
        return Compiled(function, tree, length) if self.compiled else partial(function, tree)

    @cached_property
    def _compiled_outlook(self) -> Compiled:
        return Compiled(look_ahead, self.setup, len(self.theta))

    def stock(self, theta: np.ndarray) -> "Stock":
        if self.compiled:
            return Stock(self, jax.tree.map(np.asarray, self._compiled_outlook(theta)))
        return Stock(self, look_ahead(self.setup, theta))


class Stock:
    """The stock under one vector of parameters.

    Attributes:
        steady: The equilibrium at a rate.
        steady_average: The same with average recruitment in place of any stock-recruit relation.
    """

    def __init__(self, basis: Basis, outlook: Outlook) -> None:
        self.basis, self.outlook, self.roles = basis, outlook, basis.roles
        self.future = outlook.futures[0]
        self.past = Outcome(outlook.past, self.roles)
        self.related = self.future.rates.recruitment.relation is not None
        self.highest = highest_rate(self.future)
        self.steady = self.steady_average = self._equilibria(self.future)
        if self.related:
            self.steady_average = self._equilibria(self.future.at_average_recruitment())
        self._years: dict[tuple[int, Year], Callable[[np.ndarray], Any]] = {}

    def _equilibria(self, future: Future) -> Callable[[float], Outcome]:
        basis, roles = self.basis, self.roles
        bound = cache(lambda: basis.bind(steady, future, 1))
        return cache(lambda rate: Outcome(np.asarray(bound()(np.array([float(rate)]))), roles))

    @cached_property
    def unfished(self) -> Outcome:
        return self._equilibria(self.future.without_fishing())(0.0)

    @cached_property
    def unfished_average(self) -> Outcome:
        if not self.related:
            return self.unfished
        return self._equilibria(self.future.at_average_recruitment().without_fishing())(0.0)

    def advance(
        self,
        state: np.ndarray,
        kind: Literal["catch", "rate"],
        amount: float,
        multipliers: np.ndarray,
        variant: int = 0,
        other_fleets: Literal["rate", "catch", "none"] = "rate",
    ) -> tuple[Outcome, np.ndarray]:
        """A year's outcome, and the state that follows it."""
        key, vector = (variant, Year(kind, other_fleets)), np.concatenate([[amount], multipliers, state])
        if key not in self._years:
            self._years[key] = self.basis.bind(key[1], self.outlook.futures[variant], len(vector))
        values = np.asarray(self._years[key](vector))
        outcome = Outcome(values, self.roles)
        return outcome, values[outcome.width :]

    def next_year(self, rate: float) -> Outcome:
        """The year after the data, with expected recruitment and the rates of the reference points."""
        return self.advance(self.outlook.state, "rate", rate, np.ones(self.roles.shape[0]))[0]

    def mean(self, name: str, positions: Positions) -> float:
        return float(self.past[name][list(positions)].mean())

    @cached_property
    def biomass(self) -> float:
        """That of the basis's `current_year`."""
        return float(
            self.next_year(0.0)["biomass"] if self.basis.before_fishing else self.past["biomass"][-2]
        )

    @property
    def recent_catch(self) -> float:
        return self.mean("yield", self.basis.years.fishing)

    @property
    def recent_rate(self) -> float:
        return float(self.outlook.recent_rate)
