"""A user's own options, against the built-in ones that they copy."""

import json
import math

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model.small_stock import SIZES, every, stock
from numpy.testing import assert_allclose
from scipy import stats

import instar
from instar import own
from instar.cli import main
from instar.model import kept_programs, own_options
from instar.model.compiled import Compiled
from instar.model.forms.increments import INCREMENTS, Increment, TwoIncrements
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.settings import Key
from instar.parallel.belongings import WithBelongings

TABLES = {
    "survey": every(year=range(2001, 2007)).assign(index=[700.0, 640, 520, 560, 470, 500]),
    "sizes": every(year=[2003], size=SIZES).assign(count=[0, 2, 5, 9, 12, 9, 6, 3, 1, 0]),
}
WIDTH = 4.0


@pytest.fixture(autouse=True)
def nothing_defined(monkeypatch):
    monkeypatch.setattr(own_options, "_defined", {})
    monkeypatch.setattr("instar.parallel.rule_files._own_files", set())


def logistic(size, size_50):
    """A copy of the logistic."""
    return 1 / (1 + jnp.exp((size_50 - size) / WIDTH))


def von_bertalanffy(size, years, asymptotic_size, k):
    return (asymptotic_size - size) * (1 - jnp.exp(-k * years))


def beverton_holt(spawning, steepness):
    return 4 * steepness * spawning / (1 - steepness + (5 * steepness - 1) * spawning)


def lognormal(observed, predicted, sd):
    return -jax.scipy.stats.norm.logpdf(observed, predicted, sd)


def multinomial(observed, predicted, sample_size, bins):
    return sample_size * observed * jnp.log((observed + 1e-10) / predicted)


def with_copies(prefix):
    own.curve({"size_50": 50})(logistic)
    own.increment({"asymptotic_size": 95, "k": 0.1}, annual=True, positive="k")(von_bertalanffy)
    own.stock_recruit({"steepness": 0.7}, proportions=["steepness"])(beverton_holt)
    own.likelihood(quantile=stats.norm.ppf, log_scale=True)(lognormal)
    own.composition_likelihood()(multinomial)
    gear = {"form": f"{prefix}logistic", "size_50": {"start": 50}} | ({} if prefix else {"scale": WIDTH})
    growth = {"form": f"{prefix}von_bertalanffy", "asymptotic_size": 95, "k": {"start": 0.12}}
    changes = {
        "fleets.pots": {"rate": 0.3, "selectivity": gear},
        "growth.increment": growth,
        "recruitment.relation": {"form": f"{prefix}beverton_holt", "steepness": 0.7},
        "recruitment.lag": 1,
        "data.survey": {"type": "index", "table": "survey", "fleet": "pots", "cv": 0.2, "catchability": 1},
        "data.survey.likelihood": f"{prefix}lognormal",
        "data.sizes": {"type": "composition", "table": "sizes", "fleet": "pots", "sample_size": 40},
        "data.sizes.likelihood": f"{prefix}multinomial",
    }
    return stock(changes, **TABLES)


def with_gear():
    gear = {"form": "own:logistic", "size_50": {"start": 50}}
    survey = {"type": "index", "table": "survey", "fleet": "pots", "sd": 0.2, "catchability": 1}
    return stock({"fleets.pots": {"rate": 0.3, "selectivity": gear}, "data.survey": survey}, **TABLES)


def test_copies_of_built_in_options_give_the_same_costs_residuals_and_simulated_data():
    theirs, ours = with_copies("own:"), with_copies("")
    found, expected = theirs.run(), ours.run()
    assert isinstance(found.history.start, np.ndarray)
    for name in ("survey", "sizes"):
        assert_allclose(found.costs()["data", name], expected.costs()["data", name], rtol=1e-7, atol=1e-12)
        for column, values in expected.term(name).details(expected.history).items():
            assert_allclose(found.term(name).details(found.history)[column], values, rtol=1e-6)
        drawn = [each.simulate(seed=1).datasets[name].term.observed for each in (theirs, ours)]
        assert_allclose(*drawn, rtol=1e-9)
    assert any(
        "your own curve, 'own:logistic'. A copy of the logistic." in str(each) for each in theirs.notes
    )


def test_an_equilibrium_and_its_derivatives_are_those_of_the_closed_form():
    own.stock_recruit({"steepness": 0.7})(beverton_holt)
    per_recruit = np.array([0.05, 0.11, 0.4, 1.0, 1.3])

    def recruitment(name):
        form = STOCK_RECRUIT.named(name, Key("test"))
        return lambda h: jnp.maximum(form.model_construct(steepness=h[0]).equilibrium(per_recruit), 0.0)

    def with_slopes(_, h):
        found = recruitment("own:beverton_holt")
        return found(h), jax.grad(lambda h: found(h).sum())(h)

    h, exact = np.array([0.7]), recruitment("beverton_holt")
    values, slope = Compiled(with_slopes, (), 1)(h)
    assert_allclose(values, exact(h), atol=1e-12)
    assert values[0] == 0 < values[1]
    assert_allclose(slope, (exact(h + 1e-6) - exact(h - 1e-6)).sum() / 2e-6, rtol=1e-6)


def test_with_depensation_the_greater_equilibrium_is_taken():
    @own.stock_recruit()
    def sigmoid(spawning):
        return 1.04 * spawning**2 / (0.04 + spawning**2)

    found = STOCK_RECRUIT.named("own:sigmoid", Key("test"))().equilibrium(np.array([0.5, 0.3]))
    assert found[0] == pytest.approx(np.roots([1, -0.52, 0.04]).max() / 0.5) and found[1] < 0


def test_a_sound_curve_passes_its_contracts():
    """validation/own_options.py tries an option of every family."""
    own.curve({"size_50": 50})(logistic)
    assert "Its compiled derivatives agree with differences" in own.check()["own:logistic"]


def uses_numpy(size):
    return np.exp(-size)


def uses_math(size):
    return math.exp(-size)


def uses_if(size):
    return 1.0 if size > 50 else 0.0


def mixes(size):
    return size / size.max()


def negative(size):
    return size - 50


def lost_slope(size):
    return jnp.where(size > 50, jnp.sqrt(size - 50), 0.0)


def size_after(size, years):
    return size + 5 * years


def absolute(spawning, alpha=1.0):
    return alpha * spawning**0.5


def no_constant(observed, predicted, sd):
    return 0.5 * ((observed - predicted) / sd) ** 2


def not_for_empty_bins(observed, predicted, sample_size, bins):
    return sample_size * observed * jnp.log(observed / predicted)


def wrong_sign(observed, predicted, sample_size, bins):
    return sample_size * observed * jnp.log(predicted)


FAULTS = [
    (own.curve(), uses_numpy, r"Use jax.numpy.*test_own_options.py, line \d+"),
    (own.curve(), uses_math, "Use jax.numpy"),
    (own.curve(), uses_if, "Use jnp.where"),
    (own.curve(), mixes, "depends on the other points"),
    (own.curve(), negative, "negative at size = 20"),
    (own.curve(), lost_slope, "derivative by 'size' is nan"),
    (own.curve(), logistic, "typical value of 'size_50'"),
    (own.curve({"size_50": 0}, positive="size_50"), logistic, "must be a number above 0"),
    (own.curve({"size_50": 50}, positive="size50"), logistic, "Did you mean 'size_50'"),
    (own.curve(), lambda size: size, "write it with `def`"),
    (own.increment(annual=True), size_after, "not the size after it"),
    (own.increment(annual=True), negative, "must be size, years"),
    (own.stock_recruit(), absolute, "whatever its settings"),
    (own.likelihood(quantile=stats.norm.ppf), no_constant, "with its constants"),
    (own.composition_likelihood(), not_for_empty_bins, "not finite at observed = 0"),
    (own.composition_likelihood(), wrong_sign, "fitted as well or better"),
]


@pytest.mark.parametrize(("mark", "function", "message"), FAULTS, ids=[each[2] for each in FAULTS])
def test_a_faulty_function_is_named_with_its_fault(mark, function, message):
    with pytest.raises(instar.InputError, match=message):
        mark(function)
        own.check()


def test_a_file_that_names_an_option_says_what_is_missing():
    with pytest.raises(
        instar.InputError, match=r"selectivity.*needs your own curve 'own:logistic'.*--options"
    ):
        with_gear()
    own.increment({"size_50": 50})(logistic)
    with pytest.raises(instar.InputError, match="is a growth increment, but this needs a curve"):
        with_gear()
    with pytest.raises(instar.InputError, match="'rescale' already has a meaning"):

        @own.curve()
        def clashing(size, rescale=1.0):
            return size


def test_a_change_to_what_a_function_reads_is_a_new_option_to_every_cache(monkeypatch):
    def identity(model):
        return model.files()[own_options.RECORD_FILE], kept_programs.path_for(
            jax.tree.structure(model.engine)
        )

    monkeypatch.setattr(kept_programs, "_versions", lambda: b"")
    own.curve({"size_50": 50})(logistic)
    first = with_gear()
    before = first.run().objective()
    own.curve({"size_50": 50})(logistic)
    assert identity(with_gear()) == identity(first) and identity(first)[1] is not None
    monkeypatch.setitem(globals(), "WIDTH", 4.000001)
    second = with_gear()
    assert all(new != old for new, old in zip(identity(second), identity(first), strict=True))
    assert second.run().objective() != before == first.run().objective()
    with pytest.raises(instar.InputError, match="has changed since the model was loaded"):
        instar.fit(first)


def test_a_pickled_model_and_its_belongings_need_nothing_defined(monkeypatch):
    """As on a worker. validation/own_options.py starts real ones."""
    own.curve({"size_50": 50})(logistic)
    model = with_gear()
    expected, sent = (
        model.changed({"fleets.pots.rate": 0.1}).run().objective(),
        cloudpickle.dumps(WithBelongings(model)),
    )
    for name in own_options._by_class_name:
        monkeypatch.delitem(vars(own_options), name, raising=False)
    for name in ("_defined", "_received", "_by_class_name", "_by_pickle"):
        monkeypatch.setattr(own_options, name, {})
    monkeypatch.setattr(own_options, "_THIS_PROCESS", None)
    assert cloudpickle.loads(sent).changed({"fleets.pots.rate": 0.1}).run().objective() == expected


def test_a_command_runs_only_the_file_that_it_is_given(tmp_path, capsys):
    def run(*words):
        own_options._defined.clear()
        with pytest.raises(SystemExit):
            main(["check", str(tmp_path / "model.toml"), *map(str, words), "--json"])
        return json.loads(capsys.readouterr().out)

    own.curve({"size_50": 50})(logistic)
    for name, text in with_gear().files().items():
        (tmp_path / name).write_text(text, "utf-8")
    (tmp_path / "logistic.py").write_text(
        "import jax\nimport instar\nprint('noise')\n@instar.own.curve({'size_50': 50})\n"
        "def logistic(size, size_50):\n    return jax.nn.sigmoid((size - size_50) / 4)\n"
    )
    assert "never runs code" in run()["error"]
    assert "no such file" in run("--options", tmp_path / "absent.py")["error"]
    assert run("--options", tmp_path / "logistic.py")["valid"]


def test_an_increment_needs_no_more_than_its_class_to_be_fitted_to_tags():
    seen = TwoIncrements(40, 70, 6.0, 2.5)
    form = INCREMENTS.members["von_bertalanffy"]
    found, exact = Increment.starting_values.__func__(form, seen), form.starting_values(seen)
    assert found == pytest.approx(exact, rel=1e-3)
    own.increment({"asymptotic_size": 150, "k": 0.3}, annual=True, positive="k")(von_bertalanffy)
    random = np.random.default_rng(1)
    tags = every(release_size=range(40, 80, 2), years_at_liberty=[0.5, 2.0])
    grown = (90 - tags["release_size"]) * -np.expm1(-0.2 * tags["years_at_liberty"])
    tags["recapture_size"] = tags["release_size"] + grown + random.normal(0, 0.5, len(tags))
    theirs, ours = (
        instar.fit_growth(tags, curve=name).summaries["growth"]["estimates"]["all"]
        for name in ("own:von_bertalanffy", "von_bertalanffy")
    )
    assert theirs["k"] == pytest.approx(ours["k"], rel=1e-6)
