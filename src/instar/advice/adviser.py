"""Advice from a saved fit: reference points, status, projections and the decision table."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instar.advice import findings as judging
from instar.advice.projection import (
    QUANTITIES,
    Horizon,
    Projections,
    decision_table,
    default_scenarios,
    future_multipliers,
    indicator_table,
    path_table,
    project_draw,
)
from instar.forecast.plan import Scenario, merged, read_plan
from instar.forecast.reference_points import Label, ReferencePoints, describe
from instar.forecast.solving import FirstOrder, Nearby, Search
from instar.forecast.stock import Basis
from instar.forecast.uncertainty import choose_source, delta_method, parameter_draws
from instar.inference.convergence import Finding
from instar.inference.estimates import Z95, with_intervals
from instar.inference.fitting import reopen
from instar.inference.mode import Progress
from instar.inputs.problems import refuse
from instar.results.arrays import labelled
from instar.results.plain import plain
from instar.results.results import Results

# Beyond about this many runs of the model, compiling pays for itself.
_WORTH_COMPILING = 60
_CURVE_POINTS = 50


def _values(points: ReferencePoints) -> np.ndarray:
    return np.concatenate([[value for _, value in points.rows()], *points.series().values()])


class Adviser:
    """One fit's advice. Making it checks the request, and does little else."""

    def __init__(self, results: Results, settings: Mapping[str, Any] | None) -> None:
        self.results, self.fit = results, reopen(results)
        self.settings = merged(self.fit.model.settings.advice, settings or {})
        self.plan = read_plan(self.fit.model, settings)
        self.source = choose_source(results, self.fit, self.plan)
        self.basis = Basis(self.plan, self.fit.theta)
        search = Search()
        _values(ReferencePoints(self.basis.mode, search))
        self.roots = search.roots
        self.mode = ReferencePoints(self.basis.mode, FirstOrder(self.roots))
        if not self.mode.target.biomass > 0:
            message = (
                f"the stock dies out at the target rate of {self.mode.target.rate:.3g}. Choose another target"
            )
            raise refuse(str(self.plan.key / "target"), message)
        self.scenarios = self.plan.scenarios or default_scenarios(self.mode)
        self.horizon = Horizon(
            self.basis.grid.last_year, self.plan.projection.length, self.basis.before_fishing
        )
        self.findings: list[Finding] = judging.of_the_mode(self.mode, self.roots, results, self.source)
        self.sampled_values: list[np.ndarray] = []

    def draws(self, scenarios: dict[str, Scenario], say: Progress, stream: int = 0) -> Projections:
        """Projections of every draw. Fits of an ensemble each have their own `stream` of random numbers."""
        count, basis = self.plan.settings.draws, self.basis
        basis.compiled = basis.compiled or count > _WORTH_COMPILING
        seeds = np.random.SeedSequence([self.plan.settings.seed, stream]).spawn(count + 1)
        random = np.random.default_rng(seeds[0])
        thetas, clipped = parameter_draws(self.source, self.results, self.fit, count, random)
        parts, capped, points = [], 0, None
        for number, theta in enumerate(thetas):
            if number % max(count // 5, 100) == 0:
                say(f"Projecting draw {number + 1} of {count}")
            if points is None or self.source != "mode":
                points = ReferencePoints(basis.stock(theta), Nearby(self.roots))
            if not np.isfinite(points.stock.outlook.past).all():
                continue
            multipliers = future_multipliers(points, np.random.default_rng(seeds[number + 1]))
            part = project_draw(points, scenarios, multipliers)
            if part.is_finite:
                parts.append(part)
                capped += points.stock.outlook.least_allowed < 0.99 * basis.mode.outlook.least_allowed
                if self.source == "posterior":
                    self.sampled_values.append(_values(points))
        if not parts:
            raise refuse(self.results.title, "no draw of the parameters gives a finite stock. Check the fit")
        self.findings += judging.of_the_draws(count, count - len(parts), int(capped), clipped)
        return Projections.joined(parts)

    def _estimates(self, say: Progress) -> pd.DataFrame:
        """Every one of `_values` with its 95% interval."""
        at_mode = _values(self.mode)
        if self.source == "posterior":
            values = np.array(self.sampled_values)
            median, lower, upper = np.quantile(values, (0.5, 0.025, 0.975), axis=0)
            columns = {"estimate": median, "se": values.std(0), "lower": lower, "upper": upper}
            return pd.DataFrame(columns | {"mode": at_mode})
        se = np.full(len(at_mode), np.nan)
        if self.source == "covariance":
            say("Standard errors of the reference points")
            self.basis.compiled = self.basis.compiled or len(self.fit.theta) > _WORTH_COMPILING
            se = delta_method(
                lambda theta: _values(ReferencePoints(self.basis.stock(theta), FirstOrder(self.roots))),
                self.fit,
            )
        table = with_intervals(pd.DataFrame(index=range(len(se))), at_mode, se)
        signed = np.flatnonzero([label.quantity == "profit" for label, _ in self.mode.rows()])
        table.loc[signed, ["lower", "upper"]] = at_mode[signed, None] + Z95 * se[signed, None] * [-1, 1]
        return table.assign(mode=at_mode)

    def reference_tables(self, say: Progress) -> dict[str, pd.DataFrame]:
        """For the posterior, `draws` must have been run."""
        estimates, grid = self._estimates(say), self.basis.grid
        labels = pd.DataFrame([label for label, _ in self.mode.rows()], columns=list(Label._fields))
        years, names = grid.years[grid.reported], list(self.mode.series())
        by_year = pd.DataFrame({"quantity": np.repeat(names, len(years)), "year": np.tile(years, len(names))})
        return {
            "reference_points": labels.join(estimates),
            "status": by_year.join(estimates[len(labels) :].reset_index(drop=True)),
            "equilibrium_curve": self._curve(),
        }

    def _curve(self) -> pd.DataFrame:
        stock = self.basis.mode
        inside = [root.rate for root in self.roots.values() if root.end is None]
        reach = 2 * max([*inside, stock.recent_rate, self.mode.target.rate]) or stock.highest
        rows = []
        for rate in min(reach, stock.highest) * np.linspace(0, 1, _CURVE_POINTS) ** 1.5:
            outcome = stock.steady(rate)
            rows.append(describe(outcome, stock.steady_average(rate), stock.unfished, stock.unfished_average))
            if self.plan.economics is not None:
                rows[-1]["profit"] = outcome["revenue"] - self.mode.cost * rate
        return pd.DataFrame(rows)

    def context(self) -> dict[str, Any]:
        """What the figures are of."""
        plan, basis, roles = self.plan, self.basis, self.basis.roles
        declared = plan.model.engine.derived.declared.get(plan.biomass)
        unit = plan.model.settings.units.weight
        counted = "eggs" if plan.biomass == "egg_production" else unit
        return {
            "biomass": plan.biomass,
            "biomass_unit": "animals" if declared and not declared.measure.by_weight else counted,
            "catch_unit": unit,
            "exploited_biomass": roles.exploited,
            "spawners": plan.spawners,
            "managed_fleets": list(roles.managed),
            "other_fleets": [name for name in roles.fishing if name not in roles.managed],
            "target": plan.target,
            "target_found": plan.target not in self.roots or self.roots[plan.target].end != "highest",
            "spawning_ratio": plan.settings.spawning_ratio,
            "limit": plan.settings.limit,
            "last_year": self.horizon.last_year,
            "current_year": basis.current_year,
            "final_year": self.horizon.final_year,
            "length": self.horizon.length,
            "uncertainty": self.source,
            "draws": plan.settings.draws,
            "seed": plan.settings.seed,
        }

    def advice(self, say: Progress) -> Results:
        plan, basis, names, horizon = self.plan, self.basis, list(self.scenarios), self.horizon
        at_mode = project_draw(self.mode, self.scenarios, future_multipliers(self.mode, None))
        draws = self.draws(self.scenarios, say)
        tables = self.reference_tables(say) | {
            "decision_table": decision_table(draws, names, horizon),
            "indicators": indicator_table(draws, at_mode, names, horizon),
            "projections": path_table(draws, names, horizon, basis.grid.areas),
        }
        whole = tables["reference_points"].query("area == 'all' and season == 'all' and fleet == 'all'")
        figures = {
            point: dict(zip(rows["quantity"], rows["estimate"], strict=True))
            for point, rows in whole.groupby("point", sort=False)
        }
        sure = self.source != "mode"
        figures["status"] |= {
            "p_above_target": draws.mean(draws.biomass > draws.target_biomass) if sure else None,
            "p_below_limit": draws.mean(draws.biomass < draws.limit_biomass) if sure else None,
        }
        averaged = {name: basis.describe(each) for name, each in asdict(basis.years).items() if each}
        summary = self.context() | {
            "converged": all(finding.level != "error" for finding in self.findings),
            "findings": [asdict(finding) for finding in self.findings],
            "reference_points": figures,
            "at_end_of_range": [name for name, root in self.roots.items() if root.end == "highest"],
            "tier": plan.overfishing and plan.overfishing.tier,
            "stock_recruit": basis.mode.related,
            "averaged_years": averaged,
            "reference_years": plan.reference_years and basis.describe(plan.reference_years),
            "future_recruitment": {"form": plan.recruitment.option_name, **plan.recruitment.model_dump()}
            | (
                {"years": basis.describe(basis.resampled_years)} if hasattr(plan.recruitment, "years") else {}
            ),
            "other_fleets_keep": plan.projection.other_fleets,
            "fixed_target_biomass": plan.projection.target_biomass,
            "decision_table": tables["decision_table"].to_dict("records"),
            "settings": self.settings,
        }
        axes = {
            "draw": np.arange(len(draws.paths)),
            "scenario": np.array(names, dtype=object),
            "year": horizon.last_year + 1 + np.arange(horizon.length + 1),
            "quantity": np.array(QUANTITIES, dtype=object),
        }
        return Results(
            self.results.title,
            {"project": plain(summary, keep_nan=True)},
            tables,
            {"projection/draws": labelled(draws.paths, axes)},
        )


def project(
    results: Results,
    settings: Mapping[str, Any] | None = None,
    *,
    progress: Progress | None = None,
) -> Results:
    """Add reference points, projections and a decision table to the results of a fit.

    Args:
        settings: Laid over the model's `[advice]` section, as in {"projection": {"catches": [0, 500]}}.
        progress: Called with a short message as each stage begins.

    Raises:
        InputError: Before any long work, if the request is impossible.
    """
    say = progress or (lambda message: None)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        say("Reference points")
        return results.extended(Adviser(results, settings).advice(say))
