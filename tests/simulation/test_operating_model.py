"""The operating model and its data, against the paper's equations in plain loops and against their moments."""

import numpy as np
import pytest
from scipy.stats import norm
from simulation.small_study import CATCHES, write_study

from instar.examples import example_folder
from instar.studies.observing.data import Index, Lengths, Total, rebinned
from instar.studies.operating_model import shortfall
from instar.studies.simtest.running import observe, prepare


def seed(number):
    return np.random.SeedSequence(7, spawn_key=(number,))


def operating_model(folder, changes=None):
    return prepare(write_study(folder, changes)).scenarios[0].operating


def effects(operating, name, replicates=3000):
    each = next(each for each in operating.inputs if each.name == name)
    return np.array([each.effect(seed(number)) for number in range(replicates)])


def test_the_example_is_appendix_a_of_the_paper():
    study = example_folder("spatial-growth") / "tables.toml"
    operating = prepare(study, scenarios=["jitter_4_drift_2"]).scenarios[0].operating
    truth = operating.draw(seed(0))
    drawn = {each.name: each.effect(seed(0)) for each in operating.inputs}
    assert shortfall(truth.history).max() < 1e-9
    catch = np.loadtxt(study.with_name("assumed_catch.csv"), delimiter=",", skiprows=1)[:, 1]
    size = 13.0 + 6 * np.arange(40)
    weight = np.array([2.85e-10 * size**3.114, 2.71e-10 * size**3.135])
    legal = np.clip((size + 3 - np.array([[110], [104]])) / 6, 0, 1)
    eggs = (size > 64) / (1 + np.exp(17.18 - 0.1668 * size)) * 0.181 * size**2.969
    increment = 0.15 * (np.array([[190, 155], [170, 140], [150, 125], [130, 110]])[..., None] - size)
    edges, sd = np.r_[-np.inf, size[1:] - 3, np.inf], np.maximum(2, 0.3 * abs(increment))
    growth = np.diff(norm.cdf(edges, (size + increment)[..., None], sd[..., None]))
    mean = truth.history.rates.recruitment.mean.ravel()
    assert np.ptp(mean / np.exp(drawn["unfished_settlement"][0])) < 1e-6

    def next_year(survivors, settlement):
        numbers = np.einsum("ksl,kslm->ksm", survivors, growth)
        numbers[:, :, 0] += settlement[:, None] / 2
        return numbers

    numbers = np.zeros((4, 2, 40))
    for _ in range(300):
        numbers = next_year(numbers * np.exp(-0.1), mean)
    unfished, series = (numbers[:, 1] @ eggs).sum(), truth.series()
    cpue = observe(operating, truth, seed(0)).samples["cpue"].value[:, 0]
    for year in range(50):
        size_50 = 90 + drawn["selectivity_drift"][year, 0] + drawn["selectivity_jitter"][year, 0]
        selectivity = 1 / (1 + np.exp(-np.log(19) * (size - size_50) / 60))
        q = np.exp(drawn["zone_catchability"][year] + drawn["yearly_catchability"][year])
        biomass = (legal * selectivity * weight * numbers).sum((1, 2)) * np.exp(-0.05)
        rate = catch[year] * q / (q * biomass).sum()
        assert series["fishable_biomass"][year] == pytest.approx(biomass * (1 - rate / 2), rel=1e-6)
        assert series["egg_production"][year] == pytest.approx(numbers[:, 1] @ eggs, rel=1e-5)
        assert cpue[year] == pytest.approx(q * biomass * (year >= 20), rel=1e-6)
        depletion = (numbers[:, 1] @ eggs).sum() / unfished
        survivors = numbers * np.exp(-0.1) * (1 - rate[:, None, None] * selectivity * (0.1 + 0.9 * legal))
        numbers = next_year(survivors, mean * np.exp(drawn["settlement"][year]))
        gained = (weight * selectivity * legal * (numbers - survivors)).sum((1, 2))
        assert series["recruitment_to_fishery"][year + 1] == pytest.approx(gained, rel=1e-6)
    assert depletion == pytest.approx(0.3, abs=1e-5)


def test_random_inputs_have_the_moments_that_were_asked_for(tmp_path):
    both = {
        "quantity": "recruitment.multiplier",
        "each": ["year", "area"],
        "sd": 0.5,
        "bias_correction": True,
    }
    walk = {"quantity": "fleets.pots.selectivity.size_50", "each": "year", "sd": 2, "effect": "add"}
    random = {
        "both": both | {"area_correlation": 0.6, "autocorrelation": 0.7},
        "walk": walk | {"random_walk": True},
        "creep": {"catchability": "pots", "sd": 0, "trend": 0.02, "years": "2011-"},
    }
    operating = operating_model(tmp_path, {"operating_model.random": random})
    both, walk = effects(operating, "both"), effects(operating, "walk")
    assert both.std(0) == pytest.approx(0.5, rel=0.06)
    assert np.exp(both).mean() == pytest.approx(1, abs=0.02)
    assert np.corrcoef(both[:, 9].T)[0, 1] == pytest.approx(0.6, abs=0.04)
    assert np.corrcoef(both[:, 7, 0], both[:, 9, 0])[0, 1] == pytest.approx(0.49, abs=0.05)
    assert walk[..., 0].std(0) == pytest.approx(2 * np.sqrt(np.arange(16)), rel=0.06)
    assert effects(operating, "creep", 1)[0, 9:13, 1] == pytest.approx([0, 0, 0.02, 0.04])


def test_scenarios_share_their_random_numbers(tmp_path):
    scenarios = {
        "wide": {"operating_model.random.q.sd": 0.2, "operating_model.random.recruits": "remove"},
        "wider": {"based_on": "wide", "operating_model.random.q.sd": 0.4},
    }
    ready = prepare(write_study(tmp_path, {"scenarios": scenarios})).scenarios
    base, wide, wider = (effects(each.operating, "q", 1) for each in ready)
    assert base.any() and wide == pytest.approx(2 * base) and wider == pytest.approx(4 * base)
    assert [each.name for each in ready[2].operating.inputs] == ["q"]


def test_each_area_reaches_its_own_depletion_though_they_mix(tmp_path):
    changes = {
        "population.areas": ["north", "south"],
        "seasons.1.processes": ["natural_mortality", "fishing", "movement", "growth", "recruitment"],
        "movement": {"from": "north", "to": "south", "probability": 0.05},
        "fleets.pots.areas": "north",
    }
    settings = {"operating_model.changes": changes, "operating_model.depletion": {"north": 0.4, "south": 0.8}}
    series = operating_model(tmp_path, settings).expected.series()
    assert series["spawning_biomass"][14] / series["spawning_biomass"][0] == pytest.approx(
        [0.4, 0.8], abs=1e-5
    )
    assert series["landings"][:15, 0] == pytest.approx(CATCHES)


def test_samples_scatter_about_their_expected_values(tmp_path):
    operating = operating_model(tmp_path, {"sampling.cpue.sd": 0.3})
    truth = operating.expected
    exact, *noisy = (observe(operating, truth, each).samples for each in [None, *map(seed, range(200))])
    errors = np.log([each["cpue"].value[2:15] / exact["cpue"].value[2:15] for each in noisy])
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.3), abs=0.015)
    counts = np.array([each["lengths"].counts for each in noisy])
    assert (counts[:, 4:15].sum(-1) == 300).all() and not counts[:, :4].any()
    assert counts.mean(0) == pytest.approx(exact["lengths"].counts, abs=2.5)
    for tags in ([exact["tags"]], [each["tags"] for each in noisy]):
        count, total, squares = (
            sum(getattr(each, name)[:, 0, 1, :, 2].sum() for each in tags)
            for name in ("count", "total", "squares")
        )
        assert total / count == pytest.approx(0.2 * (120 - 65), abs=0.15)
        assert squares / count - (total / count) ** 2 == pytest.approx(5**2 + 2**2, rel=0.04)


def test_random_catchability_reaches_the_operating_models_own_indices(tmp_path):
    (tmp_path / "cpue.csv").write_text("year,value\n2005,3\n2010,2\n2015,1\n")
    index = {"type": "index", "table": "cpue.csv", "fleet": "pots", "part": "retained", "sd": 0.1}
    drawn = []
    for trend in (0.0, 0.03):
        creep = {"catchability": "pots", "sd": 0.0, "trend": trend, "years": "2005-"}
        settings = {
            "model": "operating.toml",
            "changes": {"data.own": index | {"area": "all"}},
            "random": {"creep": creep},
        }
        operating = operating_model(tmp_path, {"operating_model": settings})
        drawn.append(observe(operating, operating.draw(seed(1)), seed(1), ["own"]).own["own"].observed)
    assert drawn[1] / drawn[0] == pytest.approx(np.exp([0, 0.15, 0.3]))


def test_pooling_and_coarser_classes():
    both, ones = np.array([[1.0, 1.0]]), np.ones((1, 1, 2))
    value, catch = np.array([[[2.0, 6.0]]]), np.array([[[30.0, 10.0]]])
    assert Index(value, ones, catch).pooled(both, "summed").value == pytest.approx(3)
    assert Index(value, ones, 0 * catch).pooled(both, "summed").value == pytest.approx(4)
    assert Index(value, ones, catch).pooled(np.array([[1, 0.1]]), "summed").value == pytest.approx(66 / 31)
    assert Total(value, ones, catch).pooled(both, "summed").value == pytest.approx(8)
    assert not Total(value, ones * [1, 0], catch).pooled(both, "summed").seen.any()
    lengths = Lengths(np.array([[10.0, 0], [0, 10]]).reshape(1, 1, 2, 1, 2), catch[..., None])
    assert lengths.pooled(both, "summed").counts.ravel() == pytest.approx([10, 10])
    assert lengths.pooled(both, "catch_weighted").counts.ravel() == pytest.approx([15, 5])
    assert rebinned(np.array([1.0, 2, 4]), np.arange(4.0), np.array([0.5, 1.5, 2])) == pytest.approx([2, 5])
