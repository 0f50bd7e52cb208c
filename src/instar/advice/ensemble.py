"""One decision table from several fits, whose draws are pooled by weight."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from instar.advice.adviser import Adviser
from instar.advice.tables import Projections, decision_table, indicator_table, path_table
from instar.harvest.functions import Functions
from instar.inference.mode import Progress
from instar.inputs.problems import InputError, Problem, Problems
from instar.results.results import Results

_MUST_AGREE = ("last_year", "biomass", "biomass_unit", "catch_unit", "current_year", "target", "limit")


class Ensemble:
    """Every fit keeps its own advice settings, but all take the first one's scenarios and length."""

    def __init__(
        self, fits: Mapping[str, Results], settings: Mapping[str, Any] | None, functions: Functions
    ) -> None:
        self.members: dict[str, Adviser] = {}
        problems, shared = Problems(), dict(settings or {})
        for label, results in fits.items():
            if not results.summaries["fit"]["converged"]:
                problems.add(label, "this fit did not converge, so it cannot join an ensemble")
                continue
            try:
                member = Adviser(results, shared, functions)
            except InputError as error:
                raise InputError(*(Problem(label, str(each)) for each in error.problems)) from None
            if not self.members:
                projection = member.plan.projection.model_dump(include={"length", "catches", "rates"})
                shared["projection"] = dict(shared.get("projection") or {}) | projection
                shared["scenarios"] = member.plan.settings.scenarios
            self.members[label] = member
        problems.raise_if_any()
        (self.first, first), *others = ((label, each.context()) for label, each in self.members.items())
        for label, context in others:
            for name in _MUST_AGREE:
                if context[name] != first[name]:
                    found = f"its {name} is {context[name]}, but that of {self.first} is {first[name]}"
                    problems.add(label, f"{found}. In an ensemble they must agree")
        problems.raise_if_any()

    def advice(self, weights: np.ndarray, say: Progress) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        first = self.members[self.first]
        names, horizons = list(first.scenarios), [each.horizon for each in self.members.values()]
        horizon = replace(
            first.horizon,
            target_reached=all(each.target_reached for each in horizons),
            msy_reached=all(each.msy_reached for each in horizons),
        )
        parts, own, findings = [], [], []
        for stream, (label, member) in enumerate(self.members.items()):
            scenarios = member.request.scenarios or first.scenarios
            draws = member.draws(member.projector(scenarios), _labelled(say, label), stream)
            own.append(decision_table(draws, names, horizon).assign(model=label))
            weight = np.full(len(draws.weight), weights[stream] / len(draws.weight))
            parts.append(
                replace(draws, weight=weight, areas=draws.areas[..., :0], zones=draws.zones[..., :0, :])
            )
            # The comparison itself gives the warnings of the fits.
            findings += [asdict(each.about(label)) for each in member.findings if not each.is_from_the_fit]
        pooled = Projections.joined(parts)
        table, by_model = decision_table(pooled, names, horizon), pd.concat(own, ignore_index=True)
        relative = pooled.biomass / pooled.target_biomass
        median, lower, upper = pooled.spread(relative)
        summary = first.context() | {
            "uncertainty": " or ".join(dict.fromkeys(each.source for each in self.members.values())),
            "target_found": horizon.target_reached,
            "findings": findings,
            "biomass_over_target": {"estimate": median, "lower": lower, "upper": upper},
            "p_above_target": pooled.mean(relative > 1),
            "p_below_limit": pooled.mean(pooled.biomass < pooled.limit_biomass),
            "decision_table": table.to_dict("records"),
        }
        return summary, {
            "decision_table": table,
            "decision_table_by_model": by_model[["model", *table.columns]],
            "indicators": indicator_table(pooled, None, names, horizon),
            "projections": path_table(pooled, names, horizon),
        }


def _labelled(say: Callable[[str], None], label: str) -> Callable[[str], None]:
    return lambda text: say(f"{label}: {text}")
