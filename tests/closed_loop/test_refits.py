import gc
import types
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from closed_loop.small_study import GEAR, OWN, REBUILDING, STUDY, Trial

from instar.inference.curvature import Optimum
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective
from instar.inference.optimise import Point, Space
from instar.inputs.problems import InputError
from instar.model.compiled import compilations
from instar.studies.loop.world import Fishery, World
from instar.studies.operating_model import OperatingModel


def test_refits_reach_the_optimum_and_errors_of_cold_fits_without_compiling(tmp_path):
    trial = Trial(tmp_path)
    trial.year()
    compiled = compilations()
    trial.years(3)
    assert compilations() == compiled
    for name, refitter in trial.refitters.items():
        engine, estimate = (
            refitter.engine(2012),
            trial.manager.reviews[name].estimate,
        )
        cold = Fitter(refitter.assessment.model).fit(Objective(engine))
        assert refitter.refit.optimum.value == pytest.approx(cold.point.value, abs=1e-5)
        assert (
            abs((refitter.refit.optimum.theta - cold.theta) / np.sqrt(np.diag(cold.verdict.covariance))).max()
            < 0.01
        )

        def projected(theta, engine=engine):
            catch = engine.rates.fleets["pots"].catch.copy()
            catch[23:] = 1.1 * 25
            fished = type(engine)(**vars(engine) | {"rates": engine.rates.with_fleets(catch={"pots": catch})})
            biomass = fished.run(theta).series()["exploitable_biomass"][:, 0]
            return biomass[27] / biomass[0]

        steps = 1e-6 * np.eye(len(cold.theta))
        slopes = np.array([projected(cold.theta + step) - projected(cold.theta) for step in steps]) / 1e-6
        asked = "exploitable_biomass", 2017, 1990, 25.0
        assert estimate.ratio(*asked) == pytest.approx(projected(cold.theta), rel=1e-3)
        assert estimate.ratio_se(*asked) == pytest.approx(cold.delta_se(slopes), rel=3e-3)


def test_advice_depends_on_the_data_alone(tmp_path):
    """A manager set up for another true stock, and handed these data, gives the same advice."""
    real, other = Trial(tmp_path), Trial(tmp_path, replicate=1)
    assert abs(real.true()[:20] / other.true()[:20] - 1).max() > 0.05
    for year in range(2010, 2014):
        for refitter in other.refitters.values():
            refitter._data = deepcopy(real.world.data)
        other.manager.decide(year, real.landings, real.landings)
        # Standard errors teach a refit about the curvature, so both must work out the same ones.
        for unit in other.case.strategy.units:
            other._estimates(unit, other.manager.reviews[unit.name].estimate)
        real.year()
        assert other.manager.tacs == pytest.approx(real.manager.tacs, rel=1e-6)


def _reachable(root):
    seen, waiting = {}, [root]
    while waiting:
        if id(each := waiting.pop()) in seen or isinstance(each, type | types.ModuleType):
            continue
        seen[id(each)] = each
        if isinstance(each, types.FunctionType):
            waiting += [cell.cell_contents for cell in each.__closure__ or ()]
        else:
            waiting += gc.get_referents(each)
    return list(seen.values())


@pytest.mark.parametrize(("assessment", "sees_truth"), [("model", False), ("perfect", True)])
def test_only_perfect_knowledge_leads_a_rule_to_the_truth(tmp_path, assessment, sees_truth):
    given = []
    trial = Trial(tmp_path, OWN | {"assessment": assessment}, lambda now: given.append(now) or 30.0)
    trial.years(2)
    assert given[-1].data["cpue"].years[-1] <= 2011 and given[0].landings.years[-1] == 2009
    truth = trial.true()[20].sum()
    assert (given[-1].estimate.value("exploitable_biomass", 2010) == pytest.approx(truth)) == sees_truth
    stock, found = trial.world.stock, _reachable(given)
    truths = [stock.rows, stock.state, stock.multipliers]
    assert not any(isinstance(each, World | Fishery | OperatingModel) for each in found)
    assert (
        any(np.shares_memory(a, b) for a in found if isinstance(a, np.ndarray) for b in truths) == sees_truth
    )


def test_perfect_information_gives_the_rate_that_was_asked_for(tmp_path):
    trial = Trial(
        tmp_path, {"assessment": "perfect", "tac_by": "area", "rule": {"rule": "constant_rate", "rate": 0.1}}
    )
    np.testing.assert_allclose(trial.years(), 0.1 * trial.true()[20:])


def test_good_data_give_nearly_the_advice_of_perfect_information(tmp_path):
    rule = REBUILDING | {"require": REBUILDING["aim"]}
    operating = {"model": "operating.toml"}
    exact = {name: each | {"error": False} for name, each in STUDY["sampling"].items()}
    landed = [
        Trial(
            tmp_path,
            {"assessment": each, "tac_by": "area", "rule": rule},
            operating_model=operating,
            sampling=exact,
        ).year()
        for each in ("model", "perfect")
    ]
    np.testing.assert_allclose(*landed, rtol=2e-3)


def test_projections_keep_the_catch_of_a_fleet_that_is_not_managed(tmp_path):
    assessments = {"model": {"model": "assessment.toml", "changes": {"fleets.divers": GEAR | {"catch": {}}}}}
    strategy = {"assessment": "model", "rule": {"rule": "constant_catch", "catch": 1.0}}
    trial = Trial(tmp_path, strategy, assessments=assessments, management={"years": 4})
    trial.year()
    refitter, estimate = trial.refitters["all"], trial.manager.reviews["all"].estimate
    engine, coming = refitter.engine(2009), np.arange(29) >= 20
    catches = {
        name: engine.rates.fleets[name].catch + catch * coming[:, None, None, None, None]
        for name, catch in (("pots", 30.0), ("divers", 9.0))
    }
    fished = replace(engine, rates=engine.rates.with_fleets(catch=catches))
    biomass = fished.run(refitter.refit.optimum.theta).series()["exploitable_biomass"][23, 0]
    assert estimate.value("exploitable_biomass", 2013, 30.0) == pytest.approx(biomass)


def test_a_length_method_can_drive_a_harvest_rate(tmp_path):
    method = {"type": "lengths", "method": "beverton-holt", "lengths": "lengths", "natural_mortality": 0.15}
    assessments = {"simple": method | {"linf": 125.0, "k": 0.2, "full_size": 80.0}}
    strategy = {"assessment": "simple", "rule": {"rule": "constant_rate", "rate": 0.1}}
    trial = Trial(tmp_path, strategy, assessments=assessments)
    landed = trial.year().sum()
    assert landed == pytest.approx(
        0.1 * trial.manager.reviews["all"].estimate.value("exploitable_biomass", 2009)
    )
    assert 0.4 < landed / (0.1 * trial.true()[19].sum()) < 2.5


M = {"natural_mortality": 0.15}
SURVEY = {"fleet": "pots", "part": "total", "at": "start", "error": False}
SIMPLE = {
    "sampling": {
        "survey": SURVEY | {"type": "index", "units": "numbers"},
        "sizes": SURVEY | {"type": "composition", "sample_size": {"1995-": 1000}},
        "landed": {"type": "composition", "fleet": "pots", "part": "retained", "sample_size": {"1995-": 1000}},
    },
    "assessments": {
        "csa": M | {"type": "catch_survey", "index": "survey", "lengths": "sizes", "stage_sizes": [70.0, 80.0]},
        "curve": M | {"type": "lengths", "method": "beverton-holt", "lengths": "landed", "linf": 125.0, "k": 0.2},
    },
}  # fmt: skip


def test_catch_survey_analysis_sees_a_closed_stock_recover(tmp_path):
    seen = []

    def close(now):
        seen.append(now.estimate.value("exploitable_biomass", now.year - 1))
        return 0

    trial = Trial(tmp_path, OWN | {"assessment": "csa"}, close, **SIMPLE)
    trial.years()
    truth = trial.true().sum(1)
    assert truth[22] / truth[20] > 1.3
    assert seen[3] / seen[1] == pytest.approx(truth[22] / truth[20], rel=0.15)


def test_a_length_method_does_not_pass_off_an_old_estimate_as_new(tmp_path):
    trial = Trial(tmp_path, OWN | {"assessment": "curve"}, lambda now: 0, **SIMPLE)
    trial.years(2)
    assert "no estimate for 2010" in trial.manager.reviews["all"].failure


def test_a_simple_method_needs_samples_in_the_reference_year(tmp_path):
    rule = {"rule": "sliding_rate", "rate": 0.1, "reference_year": 1990, "full_at": 0.4}
    with pytest.raises(InputError, match="only for the years of its samples, 1995-"):
        Trial(tmp_path, {"assessment": "csa", "rule": rule}, **SIMPLE)


def _quadratic(hessian, centre):
    return lambda x: ((x - centre) @ hessian @ (x - centre) / 2, hessian @ (x - centre))


def test_an_optimum_follows_its_function_but_not_onto_a_bound():
    random = np.random.default_rng(0)
    space = Space(np.full(12, -1.0), np.full(12, 5.0), np.ones(12), np.ones(12, dtype=bool))
    root, slopes = random.normal(size=(2, 12, 12))
    optimum = Optimum(None, space, Point(np.zeros(12), 0.0, np.zeros(12)), np.eye(12) / 40)
    for first in (0.5, 0.2):
        root[-1] += random.normal(size=12)
        hessian, centre = root.T @ root + 30 * np.eye(12), np.append(first, np.full(11, 2.0))
        optimum = optimum.carried_to(_quadratic(hessian, centre))
        assert optimum.follow()
        np.testing.assert_allclose(optimum.theta, centre, atol=1e-3)
        expected = slopes[0] @ np.linalg.solve(hessian, slopes[0])
        assert optimum.variance(slopes[0]) == pytest.approx(expected, rel=2e-3)
    assert not optimum.carried_to(_quadratic(hessian, centre - 3)).follow()


def test_a_flat_direction_has_no_variance():
    space = Space(np.full(2, -np.inf), np.full(2, np.inf), np.ones(2), np.ones(2, dtype=bool))
    point = Point(np.ones(2), 0.0, np.zeros(2))
    optimum = Optimum(_quadratic(np.diag([1.0, 0.0]), np.ones(2)), space, point, np.eye(2))
    assert np.isnan(optimum.variance(np.array([0.0, 1.0])))
