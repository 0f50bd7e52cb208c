"""Unlike seasons that run as one loop give what they give one by one."""

from dataclasses import replace

import jax
import numpy as np
from model.small_stock import GEAR, YEARS, PlainLoops, every, stock
from numpy.testing import assert_allclose

SEASONS = {
    "spring": ["recruitment", "mortality"],
    "summer": ["movement", "mortality", "growth"],
    "autumn": ["mortality", "movement", "growth", "recruitment"],
    "winter": ["mortality", "growth", "movement"],
}


def test_one_loop_matches_the_seasons_in_turn():
    cells = every(year=YEARS, season=list(SEASONS), area=["north", "south"])
    catch = cells.assign(catch=np.where(cells.year == 2004, 0.0, 5.0))
    changes = {
        "seasons": [{"name": name, "processes": steps} for name, steps in SEASONS.items()],
        "population.areas": ["north", "south"],
        "movement": {"from": "north", "to": "south", "probability": 0.1},
        "spawning": {"seasons": ["summer", "winter"], "at": ["start", "after growth"]},
        "recruitment": {"mean": 1000, "relation": {"form": "ricker", "steepness": 0.7}},
        "initial": {"form": "free", "numbers": 100},
        "fleets.pots": {"selectivity": GEAR | {"size_50": {"start": 50}}, "catch": {"table": "catch"}},
        "fleets.divers": {"rate": 0.05, "seasons": "summer"},
        "data.cpue": {"type": "index", "table": "cpue", "fleet": "pots", "sd": 0.2, "at": ["start", "end"]},
    }
    model = stock(changes, catch=catch, cpue=cells.assign(value=1.0))
    engine, theta, run = model.engine, model.parameters.start, model.run()
    calendar = engine.rates.calendar
    assert len(calendar.loops) == 1
    assert_allclose(
        run.history.start, PlainLoops(model, run.history.rates).run(run.history.state(0)), rtol=1e-9
    )

    in_turn = replace(engine, rates=replace(engine.rates, calendar=replace(calendar, whole_year=None)))
    for name, series in in_turn.run(theta).series().items():
        assert_allclose(run.series()[name], series, rtol=1e-10, err_msg=name)
    slopes = [(in_turn.objective(theta + h) - in_turn.objective(theta - h)) / 2e-6 for h in 1e-6 * np.eye(1)]
    gradient = jax.jit(jax.grad(engine.objective)).lower(theta).compile({"xla_backend_optimization_level": 0})
    assert_allclose(gradient(theta), slopes, rtol=1e-5)
