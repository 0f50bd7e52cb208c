"""What every member of a family must do. A new member is enrolled by its `example`."""

import re
from functools import cache
from itertools import product

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from model.random_models import Draw
from model.small_stock import EDGES, GEAR, SIZES, every, stock
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from instar.inputs.problems import Problems
from instar.model.compiled import Compiled
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS
from instar.model.forms.count_likelihoods import COUNT_LIKELIHOODS
from instar.model.forms.curves import CURVES, Distribution
from instar.model.forms.density_dependence import DENSITY_RESPONSES
from instar.model.forms.deviations import DEVIATIONS
from instar.model.forms.growth_matrices import GROWTH_MATRICES
from instar.model.forms.increments import INCREMENTS
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.forms.priors import PRIORS
from instar.model.forms.spreads import SPREADS
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.observations import DATA
from instar.model.processes import PROCESSES
from instar.model.sections.initial import INITIAL_STATES
from instar.model.sections.penalties import PENALTIES
from instar.model.settings import Key

OBSERVED, PREDICTED = np.array([[0.0, 0.25, 0.45, 0.3]]), np.array([[0.1, 0.2, 0.3, 0.4]])
# For each family of equations: how a member is called, and the inputs that it may be differentiated by.
CALLS = {
    CURVES: (lambda member: member(), []),
    INCREMENTS: (lambda member: member(), []),
    SPREADS: (lambda member, increment: member.below(EDGES, SIZES, increment), [np.linspace(9, -1.5, 10)]),
    GROWTH_MATRICES: (lambda member: member.below(EDGES), []),
    STOCK_RECRUIT: (
        lambda member, s: member.recruitment(s) + member.equilibrium(s + 0.1),
        [np.linspace(0, 1.5, 4)],
    ),
    DENSITY_RESPONSES: (lambda member, b: member.response(b), [np.linspace(0, 1.5, 4)]),
    DEVIATIONS: (
        lambda member, e: member.cost(e[1:], e[:-1], np.array([0, 1, 3])),
        [np.array([0, 0.3, -0.2, 0.1])],
    ),
    PRIORS: (lambda member, value: member.cost(value), [np.array([0.05, 0.6])]),
    LIKELIHOODS: (
        lambda member, *each: member.cost(np.array([2.0, 5.0]), *each),
        [np.array([3.0, 4.0]), np.array([0.4])],
    ),
    COMPOSITION_LIKELIHOODS: (
        lambda member, p, n: member.cost(OBSERVED, p, n, 4),
        [PREDICTED, np.array([[20.0]])],
    ),
    COUNT_LIKELIHOODS: (
        lambda member, p: member.cost(20 * OBSERVED, p, np.array([[50.0]])),
        [20 * PREDICTED],
    ),
}
SUPPLIED = {"of": SIZES, "lower_edge": EDGES[:-1], "upper_edge": EDGES[1:], "duration": 0.5}


def members(*families):
    cases = [(family, member) for family in families for member in family]
    return pytest.mark.parametrize(
        ("family", "member"), cases, ids=[f"{f.title}: {m.option_name}" for f, m in cases]
    )


def example(family, member):
    """The member as the engine calls it, with arrays for its quantities."""
    problems = Problems()
    option = family.parse({family.chosen_by: member.option_name} | member.example, Key("example"), problems)
    problems.raise_if_any()
    values = {
        name: SUPPLIED.get(name) if getattr(option, name) is None else getattr(option, name)
        for name in member.domains()
    }
    return option.model_copy(
        update={name: np.array(v, float, ndmin=2) for name, v in values.items() if v is not None}
    )


@members(*CALLS, PROCESSES, INITIAL_STATES, PENALTIES, DATA)
def test_a_member_describes_itself(family, member):
    assert len(member.__doc__ or "") > 20
    if family in CALLS:
        assert re.search(r"[=~Σσ²]|exp\(", member.__doc__), "it needs its equation"


@members(*CALLS)
def test_jax_agrees_with_numpy_and_its_gradient_with_differences(family, member):
    option, (call, inputs) = example(family, member), CALLS[family]
    fixed = {*SUPPLIED, *getattr(member, "cannot_estimate", ())}
    point = (
        {
            n: getattr(option, n)
            for n in member.domains()
            if n not in fixed and getattr(option, n) is not None
        },
        inputs,
    )

    def total(point):
        values = call(option.model_copy(update=point[0]), *point[1])
        return (values.ravel() * np.cos(np.arange(values.size))).sum()

    compiled = jax.jit(jax.value_and_grad(total)).lower(point).compile({"xla_backend_optimization_level": 0})
    value, gradient = compiled(point)
    assert np.isfinite(value)
    assert_allclose(value, total(point), rtol=1e-9)
    flat, unflatten = ravel_pytree(point)
    ours = Compiled(lambda _, at: jax.grad(lambda at: total(unflatten(at)))(at), (), len(flat))
    assert_allclose(ours(flat), ravel_pytree(gradient)[0], rtol=1e-9, atol=1e-13)
    leaves, structure = jax.tree.flatten(point)
    for position, slopes in enumerate(jax.tree.leaves(gradient)):
        assert np.isfinite(slopes).all()
        step = 1e-6 * leaves[position]
        ends = [
            total(structure.unflatten([*leaves[:position], leaves[position] + s, *leaves[position + 1 :]]))
            for s in (step, -step)
        ]
        assert_allclose(np.sum(np.array(slopes) * step), (ends[0] - ends[1]) / 2, rtol=1e-4, atol=1e-12)


@members(CURVES)
def test_curves_are_not_negative_and_distributions_add_up(family, member):
    curve = example(family, member)
    assert curve().min() >= 0 and np.ptp(curve()) > 0
    if isinstance(curve, Distribution):
        assert_allclose(curve.model_copy(update={"tails": "accumulate"})().sum(), 1)


@members(INCREMENTS, SPREADS, GROWTH_MATRICES)
def test_growth_neither_makes_nor_loses_animals(family, member):
    form = {"form": member.option_name} | member.example
    changes = {INCREMENTS: {"growth.increment": form}, SPREADS: {"growth.spread": form}}.get(
        family, {"growth": {"matrix": form}}
    )
    matrix = stock(changes).run().history.rates.growth.matrix[0, 0, 0, 0]
    assert matrix.min() > -1e-12 and not np.tril(matrix, -1).any() and matrix[0, 0] < 0.9
    assert_allclose(matrix.sum(1), 1)


@members(SPREADS)
def test_a_spread_has_the_mean_and_variance_that_it_states(family, member):
    spread, edges = example(family, member), np.linspace(20, 130, 20001)
    shares = np.diff(spread.below(edges, np.array([50.0]), np.array([6.0])).ravel())
    gains = (edges[1:] + edges[:-1]) / 2 - 50
    assert_allclose(
        [shares.sum(), shares @ gains, shares @ (gains - 6) ** 2],
        [1, 6, spread.variance(50, 6).item()],
        rtol=1e-4,
    )


@members(SPREADS)
def test_a_spread_averaged_between_points_is_the_mean_of_its_distribution(family, member):
    spread, points, size = example(family, member), np.array([45.0, 53, 56, 70]), np.array([50.0])
    within = points[:-1, None] + np.diff(points)[:, None] * (np.arange(4000) + 0.5) / 4000
    expected = spread.below(within.ravel(), size, np.array([6.0])).reshape(within.shape).mean(1)
    assert_allclose(spread.below_between(points, size, np.array([6.0])).ravel(), expected, atol=1e-6)


@members(STOCK_RECRUIT)
def test_a_relation_has_its_steepness_and_equilibrium(family, member):
    relation = example(family, member)
    assert_allclose(relation.recruitment(np.array([0, 0.2, 1])).ravel(), [0, relation.steepness.item(), 1])
    assert_allclose(relation.recruitment(0.4 * relation.equilibrium(0.4)), relation.equilibrium(0.4))


def area_under(cost, lower, upper):
    return integrate.quad(lambda x: np.exp(-cost(np.float64(x))).item(), lower, upper)[0]


@members(PRIORS)
def test_a_prior_is_a_density(family, member):
    prior = example(family, member)
    assert_allclose(area_under(prior.cost, *prior.support()), 1)


@members(DEVIATIONS)
@pytest.mark.parametrize("gap", [0, 1, 3])
def test_deviations_have_a_density(family, member, gap):
    form = example(family, member)
    assert_allclose(area_under(lambda e: form.cost(e, 0.3, np.array(gap)), -9, 9), 1)


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("normal", stats.norm(0.3, 0.1)),
        ("lognormal", stats.lognorm(0.4, scale=0.3)),
        ("student_t", stats.t(4, 0.3, 0.1)),
        ("log_logistic", stats.fisk(np.pi / (0.4 * np.sqrt(3)), scale=0.3)),
        ("gamma", stats.gamma(4, scale=1 / 12)),
        ("beta", stats.beta(3, 6)),
    ],
)
def test_priors_match_scipy_within_a_model(name, distribution):
    prior = {"form": name} | PRIORS.members[name].example
    run = stock({"population.natural_mortality": {"start": 0.22, "prior": prior}}).run()
    assert_allclose(run.objective(), -distribution.logpdf(0.22))


@pytest.mark.parametrize(
    ("prior", "gives_way"),
    [
        ({"form": "normal", "mean": 0.1, "sd": 0.005}, False),
        ({"form": "student_t", "median": 0.1, "scale": 0.005}, True),
        ({"form": "lognormal", "median": 0.1, "sd": 0.05}, False),
        ({"form": "log_logistic", "median": 0.1, "sd": 0.05}, True),
    ],
)
def test_fat_tails_give_way_to_data_that_contradict_them(prior, gives_way):
    changes = {"population.natural_mortality": {"start": 0.2, "prior": prior}}
    changes["data.sizes"] = {"type": "composition", "table": "sizes", "sample_size": 20_000}
    model = stock(changes, sizes=every(year=[2001], size=SIZES).assign(count=5)).simulate(noise=False)
    best = optimize.minimize_scalar(
        lambda m: model.run({"population.natural_mortality": m}).objective(), bounds=(0.11, 0.4)
    )
    assert (abs(best.x / 0.2 - 1) < 0.005) == gives_way


@members(LIKELIHOODS)
def test_a_likelihood_is_a_density_that_its_sampler_and_residuals_follow(family, member):
    likelihood, predicted, sd = example(family, member), np.float64(9), np.float64(0.4)
    drawn = likelihood.sample(np.random.default_rng(1), np.full(4000, predicted), sd)

    def below(observed):
        lowest = likelihood.transform(likelihood.quantile(-5.0, predicted, sd))
        return area_under(
            lambda x: likelihood.cost(likelihood.restore(x), predicted, sd),
            lowest,
            likelihood.transform(observed),
        )

    scores = np.array([-1.5, 0, 0.7, 5])
    assert_allclose(
        [below(x) for x in likelihood.quantile(scores, predicted, sd)], stats.norm.cdf(scores), atol=1e-5
    )
    assert_allclose([below(x) for x in np.quantile(drawn, [0.1, 0.5, 0.9])], [0.1, 0.5, 0.9], atol=0.025)
    assert stats.kstest(likelihood.residual(drawn, predicted, sd), "norm").pvalue > 0.001


def test_the_gamma_likelihood_matches_scipy():
    assert_allclose(
        LIKELIHOODS.members["gamma"]().cost(5.0, 6.0, 2.0), -stats.gamma.logpdf(5, 9, scale=2 / 3)
    )


@members(COMPOSITION_LIKELIHOODS)
def test_composition_samples_have_the_stated_moments_and_favour_the_truth(family, member):
    likelihood, size = example(family, member), np.full((6000, 1), 200.0)
    drawn = likelihood.sample(np.random.default_rng(2), PREDICTED * np.ones_like(size), size)
    assert_allclose(drawn.sum(1), 1)
    assert_allclose(drawn.mean(0), PREDICTED[0], atol=0.002)
    assert_allclose(
        drawn.var(0), (PREDICTED * (1 - PREDICTED) / likelihood.effective_size(200.0))[0], rtol=0.07
    )
    at_truth = likelihood.cost(drawn, PREDICTED, size, 4).sum()
    for giver, taker in product(np.eye(4), repeat=2):
        assert likelihood.cost(drawn, PREDICTED + 0.015 * (taker - giver), size, 4).sum() >= at_truth


def test_composition_likelihoods_match_scipy():
    o, p = np.array([0.05, 0.2, 0.45, 0.3]), PREDICTED[0]
    variance = (o * (1 - o) + 0.1 / 4) / 20
    expected = {
        "multinomial": stats.multinomial.logpmf([1, 4, 9, 6], 20, p)
        - stats.multinomial.logpmf([1, 4, 9, 6], 20, o),
        "dirichlet": stats.dirichlet.logpdf(o, 20 * p),
        "dirichlet_multinomial": stats.dirichlet_multinomial.logpmf([1, 4, 9, 6], 40 * p, 20),
        "weighted_normal": stats.norm.logpdf(o, p, np.sqrt(p / 20)).sum(),
        "weighted_lognormal": stats.norm.logpdf(np.log(o), np.log(p), (20 * o) ** -0.5).sum(),
        "robust_normal": np.log(
            stats.norm.pdf(o, p, np.sqrt(variance)) + 0.01 * stats.norm.pdf(0, 0, np.sqrt(variance))
        ).sum(),
    }
    for name, log_density in expected.items():
        likelihood = example(COMPOSITION_LIKELIHOODS, COMPOSITION_LIKELIHOODS.members[name])
        assert_allclose(
            likelihood.model_copy(update={"offset": 0}).cost(o, p, 20.0, 4).sum(), -log_density, err_msg=name
        )


@members(COUNT_LIKELIHOODS)
def test_a_likelihood_of_recaptures_is_the_distribution_that_it_samples(family, member):
    likelihood, predicted, released = example(family, member), np.array([[1.2, 2.0]]), np.array([[6.0]])
    counts = np.array(list(product(range(40), repeat=2)))
    counts = counts[counts.sum(1) <= 6] if member.option_name == "multinomial" else counts
    chances = np.exp(-likelihood.cost(counts, predicted, released).sum(1))
    assert_allclose([chances.sum(), *chances @ counts], [1, 1.2, 2.0])
    assert_allclose(chances @ (counts - predicted) ** 2, likelihood.variance(predicted, released)[0])
    drawn = likelihood.sample(np.random.default_rng(3), predicted.repeat(8000, 0), released.repeat(8000, 0))
    assert_allclose([(drawn == each).all(1).mean() for each in counts], chances, atol=0.012)


@members(INITIAL_STATES, PENALTIES)
def test_starts_and_penalties_act_in_a_model(family, member):
    changes = {
        "population.categories": ["male", "female"],
        "recruitment": {"mean": 1000, "male_share": 0.4, "deviations": {"sd": 1, "start": 0.1}},
        "fleets.pots": {"rate": 0.2, "selectivity": GEAR | {"size_50": {"start": 50}}},
        "initial" if family is INITIAL_STATES else "penalties.extra": {"form": member.option_name}
        | member.example,
    }
    run = stock(changes).run()
    assert run.history.start[0].min() > 0
    assert family is INITIAL_STATES or 0 < run.costs()["penalty", "extra"].sum() < np.inf


@cache
def model_with(member):
    draws = (draw for draw in map(Draw, range(300)) if member in draw.used)
    model = next((model for draw in draws if (model := draw.model())), None)
    assert model, "give this type of data a design in random_models.py"
    return model


@members(DATA)
def test_every_observation_counts_unless_its_weight_is_0(family, member):
    model, name = model_with(member), member.option_name
    run = model.run()
    term, cost = run.term(name), run.costs()["data", name]
    assert term.predicted(run.history).shape == term.observed.shape == cost.shape
    assert {"observed", "predicted", "residual"} <= term.details(run.history).keys()

    def cost_with(**changes):
        return model.engine.with_data(name, **changes).run(run.theta).costs()["data", name]

    assert_allclose(cost_with(weight=3 * term.weight), 3 * cost, atol=1e-9)
    assert not cost_with(weight=0 * term.weight).any()
    for row in range(len(cost)):
        observed = term.observed.copy()
        observed[row] = np.roll(observed[row], 1) * 0.9 if observed.ndim > 1 else observed[row] * 0.9
        assert cost_with(observed=observed).sum() != cost.sum()
