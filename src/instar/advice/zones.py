"""Advice for zones: the areas that have a quota of their own.

A zone's target is its part of the stock when all of that is fished at the target rate.
"""

import numpy as np

from instar.forecast.outcome import Outcome
from instar.forecast.prospects import Prospects
from instar.forecast.reference_points import Label, ReferencePoints, Rows, over

ZONE_QUANTITIES = ("biomass", "yield", "exploitation_rate", "biomass_over_target")


def _within(outcome: Outcome, areas: np.ndarray) -> Outcome:
    return Outcome(outcome.values, outcome.roles, areas)


def zone_rows(now: Prospects, coming: Prospects) -> Rows:
    """Each zone's status and target, or each area's if there are no zones.

    The stock is measured as `now`, and fished next year as in `coming`.
    """
    points, plan = now.points, now.points.plan
    today = now.at_rate(0.0) if points.basis.before_fishing else Outcome(now.stock.rows[-1], now.stock.roles)
    names = points.basis.grid.areas
    for zone, areas in (plan.zones or dict(zip(names, np.eye(len(names), dtype=bool), strict=True))).items():
        target, biomass = points.target_of(areas), _within(today, areas)["biomass"]
        past = _within(points.past, areas)
        values = {
            ("status", "biomass"): biomass,
            ("status", "biomass_over_target"): over(biomass, target.biomass),
            ("status", "depletion"): over(biomass, _within(points.unfished, areas)["biomass"]),
            ("status", "exploitation_rate"): past["exploitation_rate"][-2],
            ("status", "yield"): past["yield"][-2],
            ("target", "biomass"): target.biomass,
            ("target", "exploitation_rate"): target.exploitation_rate,
            ("target", "next_yield"): _within(coming.at_rate(target.rate), areas)["yield"],
            ("limit", "biomass"): plan.settings.limit * target.biomass,
        }
        yield from ((Label(point, quantity, zone), value) for (point, quantity), value in values.items())


def zone_paths(outcomes: Outcome, points: ReferencePoints) -> np.ndarray:
    """From outcomes on axes (scenario, year), to axes (scenario, year, zone, `ZONE_QUANTITIES`)."""
    plan = points.plan
    paths = np.zeros((*outcomes.values.shape[:2], len(plan.zones), len(ZONE_QUANTITIES)))
    scale = (plan.projection.target_biomass or points.target.biomass) / points.target.biomass
    for position, areas in enumerate(plan.zones.values()):
        own, target = _within(outcomes, areas), scale * points.target_of(areas).biomass
        values = [own[name] for name in ZONE_QUANTITIES[:-1]]
        paths[:, :, position] = np.stack([*values, own["biomass"] / (target or np.inf)], axis=-1)
    return paths
