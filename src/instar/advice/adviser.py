"""Advice from a saved fit: reference points, status, projections and the decision table."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instar.advice import findings as judging
from instar.advice.projection import AT_ONCE, Projector
from instar.advice.scenarios import Scenario, default_scenarios, read_request
from instar.advice.status import Status
from instar.advice.tables import (
    QUANTITIES,
    Horizon,
    Projections,
    decision_table,
    indicator_table,
    path_table,
    zone_table,
)
from instar.forecast.basis import Basis
from instar.forecast.recruitment import recruitment_seed
from instar.forecast.reference_points import Label
from instar.forecast.solving import FirstOrder, Nearby, Search
from instar.forecast.uncertainty import choose_source, delta_method, parameter_draws
from instar.harvest.functions import Functions, read_functions
from instar.harvest.reading import quantities_for
from instar.inference.estimates import Z95, unit_of, with_intervals
from instar.inference.findings import Finding
from instar.inference.fitting import reopen
from instar.inference.mode import Progress
from instar.inputs.problems import refuse
from instar.model.given import ResultsLike, as_results
from instar.results.arrays import labelled
from instar.results.entry_points import entry_point
from instar.results.plain import plain
from instar.results.results import Results

# Beyond about this many runs of the model, compiling pays for itself.
_WORTH_COMPILING = 60
_CURVE_POINTS = 50


class Adviser:
    """One fit's advice. Making it checks the request, and does little else."""

    def __init__(
        self, results: Results, settings: Mapping[str, Any] | None, functions: Functions | None = None
    ) -> None:
        self.results, self.fit = results, reopen(results)
        model, theta = self.fit.model, self.fit.theta
        self.request = read_request(model, settings, functions or {})
        self.plan, asked = self.request.plan, self.request.scenarios.values()
        self.source = choose_source(results, self.fit, self.plan)
        quantities = quantities_for((rule for each in asked for rule in each.rules), model)
        changed = [each.model for each in asked if each.model is not None]
        self.basis = Basis(self.plan, model.engine.run(theta), ["exploitable_biomass", *quantities], changed)
        # If the draws will be compiled, the search at the mode may as well use the same code.
        self.basis.compiled |= self.plan.settings.draws > _WORTH_COMPILING
        self.search = Search()
        self._check(Status(self.basis, theta, self.search))
        self.mode = Status(self.basis, theta, FirstOrder(self.search))
        self.at_mode, points = self.mode.values(), self.mode.points
        found = points.is_reached(self.plan.target)
        self.horizon = Horizon(
            self.plan.last_year,
            self.plan.projection.length,
            self.basis.before_fishing,
            found,
            points.is_reached("msy"),
        )
        # In a closed fishery, the catches to try are about next year's at the target rate.
        usual = self.mode.recent_catch or self.mode.prospects(self.basis.reference).tac_at(points.target.rate)
        self.scenarios = self.request.scenarios or default_scenarios(usual, self.plan, with_target=found)
        self.findings: list[Finding] = judging.of_the_mode(self.mode, results, self.source)
        self.findings += [Finding("note", note, "") for note in self.request.notes]
        self.sampled_values: list[np.ndarray] = []

    def _check(self, status: Status) -> None:
        points, plan = status.points, self.plan
        if plan.relation is not None and not np.isfinite(points.future.rates.recruitment.mean).all():
            message = "no relation this shallow passes through the average spawners and recruits"
            raise refuse(
                str(plan.key / "stock_recruit"),
                f"{message}. Raise the steepness, or set through = 'unfished'",
            )
        crowded = points.future.rates.density_dependence is not None
        if crowded and not np.isfinite([points.unfished["biomass"], points.target.biomass]).all():
            message = (
                "with density dependence this strong the stock cycles, and has no equilibrium to refer to"
            )
            raise refuse(str(plan.key), message)
        if not points.unfished["spawners"] > 0 or not points.unfished["biomass"] > 0:
            raise refuse(
                str(plan.key),
                f"unfished {plan.spawners} and {plan.biomass} must be above 0, but are not in this model",
            )
        status.values()
        if not points.target.biomass > 0:
            message = (
                f"the stock dies out at the target rate of {points.target.rate:.3g}. Choose another target"
            )
            raise refuse(str(plan.key / "target"), message)

    def projector(self, scenarios: Mapping[str, Scenario]) -> Projector:
        projector = Projector(self.basis, self.mode, scenarios)
        for name, strategy in zip(scenarios, projector.strategies, strict=True):
            doubts = dict.fromkeys(projector.doubts(strategy))
            self.findings += [Finding("warning", f"In '{name}', {doubt}", "") for doubt in doubts]
        return projector

    def _usable(self, thetas: np.ndarray, say: Progress) -> Iterator[tuple[int, Status]]:
        """The number and status of each draw that has a finite past and target."""
        status = None
        for number, theta in enumerate(thetas):
            if number % max(len(thetas) // 5, 100) == 0:
                say(f"Projecting draw {number + 1} of {len(thetas)}")
            if status is None or self.source != "mode":
                status = Status(self.basis, theta, Nearby(self.search))
            if np.isfinite(status.points.outlook.past).all() and np.isfinite(status.points.target.biomass):
                yield number, status

    def draws(self, projector: Projector, say: Progress, stream: int = 0) -> Projections:
        """Projections of every draw. Fits of an ensemble each have their own `stream` of random numbers."""
        count, seed = self.plan.settings.draws, self.plan.settings.seed
        random = np.random.default_rng(recruitment_seed(seed, -1, stream))
        thetas, clipped = parameter_draws(self.source, self.results, self.fit, count, random)
        parts, capped, unreached = [], 0, 0
        usable = self._usable(thetas, say)
        while batch := list(islice(usable, AT_ONCE)):
            statuses = [status for _, status in batch]
            seeds = [recruitment_seed(seed, number, stream) for number, _ in batch]
            for status, part in zip(statuses, projector.draws(statuses, seeds), strict=True):
                if part.is_finite:
                    parts.append(part)
                    allowed = status.points.outlook.least_allowed.min()
                    capped += allowed < 0.99 * self.mode.points.outlook.least_allowed.min()
                    unreached += self.horizon.target_reached and not status.points.is_reached(
                        self.plan.target
                    )
                    if self.source == "posterior":
                        self.sampled_values.append(status.values())
        if not parts:
            raise refuse(self.results.title, "no draw of the parameters gives a finite stock. Check the fit")
        self.findings += judging.of_the_draws(count, count - len(parts), int(capped), clipped, unreached)
        return Projections.joined(parts)

    def _estimates(self, say: Progress) -> pd.DataFrame:
        """Every one of `Status.values` with its 95% interval."""
        at_mode = self.at_mode
        if self.source == "posterior":
            # A ratio to MSY is of the draws that have one, and is left out if the mode has none.
            values = pd.DataFrame(np.where(np.isnan(at_mode), np.nan, self.sampled_values))
            median, lower, upper = values.quantile([0.5, 0.025, 0.975]).to_numpy()
            columns = {"estimate": median, "se": values.std(ddof=0), "lower": lower, "upper": upper}
            return pd.DataFrame(columns | {"mode": at_mode})
        se = np.full(len(at_mode), np.nan)
        if self.source == "covariance":
            say("Standard errors of the reference points")
            self.basis.compiled = self.basis.compiled or len(self.fit.theta) > _WORTH_COMPILING
            se = delta_method(
                lambda theta: Status(self.basis, theta, FirstOrder(self.search)).values(),
                self.fit.theta,
                self.fit.covariance,
            )
        table = with_intervals(pd.DataFrame(index=range(len(se))), at_mode, se)
        signed = np.flatnonzero([label.quantity == "profit" for label, _ in self.mode.rows()])
        table.loc[signed, ["lower", "upper"]] = at_mode[signed, None] + Z95 * se[signed, None] * [-1, 1]
        return table.assign(mode=at_mode)

    def reference_tables(self, say: Progress) -> dict[str, pd.DataFrame]:
        """For the posterior, `draws` must have been run."""
        estimates, grid, mode = self._estimates(say), self.basis.grid, self.mode
        labels = pd.DataFrame([label for label, _ in mode.rows()], columns=list(Label._fields))
        years, names = grid.years[grid.reported], list(mode.series())
        by_year = pd.DataFrame({"quantity": np.repeat(names, len(years)), "year": np.tile(years, len(names))})
        points, status = labels.join(estimates), by_year.join(estimates[len(labels) :].reset_index(drop=True))
        points["reached"] = [
            mode.is_reached(*each) for each in zip(labels["point"], labels["quantity"], strict=True)
        ]
        status["reached"] = [mode.is_reached("status", name) for name in status["quantity"]]
        return {"reference_points": points, "status": status, "equilibrium_curve": self._curve()}

    def _curve(self) -> pd.DataFrame:
        points = self.mode.points
        inside = [root.rate for root in self.search.roots.values() if root.end is None]
        reach = (
            2 * max([*inside, float(points.future.habits.recent_rate), points.target.rate])
            or points.span.usual
        )
        highest = points.span.highest if max(inside, default=0.0) > points.span.usual else points.span.usual
        rates = min(reach, highest) * np.linspace(0, 1, _CURVE_POINTS) ** 1.5
        return pd.DataFrame(
            points.describe(points.steady(f), points.steady_average(f), points.unfished) for f in rates
        )

    def context(self) -> dict[str, Any]:
        """What the figures are of."""
        plan, basis, roles = self.plan, self.basis, self.basis.roles
        return {
            "biomass": plan.biomass,
            "biomass_unit": unit_of(plan.biomass, plan.model),
            "catch_unit": plan.model.settings.units.weight,
            "exploited_biomass": roles.exploited,
            "spawners": plan.spawners,
            "managed_fleets": list(roles.managed),
            "other_fleets": [name for name in roles.fishing if name not in roles.managed],
            "target": plan.target,
            "target_found": self.horizon.target_reached,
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
        projector = self.projector(self.scenarios)
        (at_mode,) = projector.draws([self.mode], [None])
        draws = self.draws(projector, say)
        tables = self.reference_tables(say) | {
            "decision_table": decision_table(draws, names, horizon),
            "indicators": indicator_table(draws, at_mode, names, horizon),
            "projections": path_table(draws, names, horizon, basis.grid.areas, list(plan.zones)),
        }
        if plan.zones:
            tables["decision_table_by_zone"] = zone_table(
                draws, names, horizon, list(plan.zones), plan.settings.limit
            )
        whole = tables["reference_points"].query("area == 'all' and season == 'all' and fleet == 'all'")
        figures = {
            point: dict(zip(rows["quantity"], rows["estimate"], strict=True))
            for point, rows in whole.groupby("point", sort=False)
        }
        sure = self.source != "mode" and horizon.target_reached
        figures["status"] |= {
            "p_above_target": draws.mean(draws.biomass > draws.target_biomass) if sure else None,
            "p_below_limit": draws.mean(draws.biomass < draws.limit_biomass) if sure else None,
        }
        averaged = {
            name: basis.describe(each) for name, each in basis.years.items() if name not in ("last", "fitted")
        }
        summary = self.context() | {
            "converged": all(finding.level != "error" for finding in self.findings),
            "findings": [asdict(finding) for finding in self.findings],
            "reference_points": figures,
            "at_end_of_range": [
                name for name in self.mode.points.equilibrium_points if not self.mode.points.is_reached(name)
            ],
            "tier": plan.overfishing and plan.overfishing.tier,
            "stock_recruit": self.mode.points.related,
            "averaged_years": averaged,
            "reference_years": plan.reference_years and basis.describe(basis.positions(plan.reference_years)),
            "future_recruitment": {"form": plan.recruitment.option_name, **plan.recruitment.model_dump()}
            | (
                {"years": basis.describe(basis.resampled_years)} if hasattr(plan.recruitment, "years") else {}
            ),
            "other_fleets_keep": plan.projection.other_fleets,
            "fixed_target_biomass": plan.projection.target_biomass,
            "decision_table": tables["decision_table"].to_dict("records"),
            "settings": self.request.settings,
        }
        if plan.zones:
            by_zone = tables["decision_table_by_zone"].to_dict("records")
            summary |= {"zones": list(plan.zones), "decision_table_by_zone": by_zone}
        if basis.foreseen:
            summary["foreseen_years"] = basis.describe(basis.foreseen)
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


@entry_point("project")
def project(
    results: ResultsLike,
    settings: Mapping[str, Any] | None = None,
    *,
    rules: str | PathLike[str] | Functions | None = None,
    progress: Progress | None = None,
) -> Results:
    """Add reference points, projections and a decision table to the results of a fit.

    Args:
        results: The results of a fit, or their folder.
        settings: Laid over the model's `[advice]` section, as in {"projection": {"catches": [0, 500]}}.
        rules: Your own rules: functions by name, or a Python file that defines them. Nothing else runs code.
        progress: Called with a short message as each stage begins.

    Raises:
        InputError: Before any long work, if the request is impossible.
    """
    results, say = as_results(results), progress or (lambda message: None)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        say("Reference points")
        return results.extended(Adviser(results, settings, read_functions(rules)).advice(say))
