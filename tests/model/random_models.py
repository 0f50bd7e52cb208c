"""Models drawn at random from all the options, and what must hold for each of them."""

import random

import jax
import numpy as np
import pandas as pd
from model.small_stock import CRAB, GEAR, SIZES, YEARS, PlainLoops, every, stock
from numpy.testing import assert_allclose

from instar.inference.objective import Objective
from instar.inputs.problems import InputError
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS
from instar.model.forms.count_likelihoods import COUNT_LIKELIHOODS
from instar.model.forms.curves import CURVES
from instar.model.forms.deviations import DEVIATIONS
from instar.model.forms.growth_matrices import GROWTH_MATRICES
from instar.model.forms.increments import INCREMENTS
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.forms.priors import PRIORS
from instar.model.forms.spreads import SPREADS
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.model import Model
from instar.model.observations import DATA
from instar.model.sections.initial import INITIAL_STATES
from instar.model.sections.penalties import PENALTIES

SEXES = ["male", "female"]
STRUCTURES = [
    [],
    SEXES,
    ["male", {"sex": "female", "size_range": [30, 65]}],
    ["male", *({"sex": "female", "maturity": each} for each in ("immature", "mature"))],
    [{"shell": "new"}, {"shell": "old"}],
    ["red", "white"],
    CRAB,
    [each | {"sex": sex} for sex in SEXES for each in CRAB],
]
NEED_SIZES = {
    "maturity",
    "tag_increments",
    "moult_increments",
    "tag_transitions",
    "tag_movement",
    "tag_recaptures",
}


class Draw:
    """`changes` and `tables` make a model from the small stock. `used` has the members of families in it."""

    def __init__(self, seed):
        self.random, self.tables, self.used = random.Random(seed), {}, set()
        self.by_age = self.random.random() < 0.15
        self.categories = self.pick(*(s for s in STRUCTURES if not (self.by_age and "size_range" in str(s))))
        self.areas = self.pick([], [], ["a", "b"], ["a", "b", "c"])
        self.seasons, self.sexed = self.pick(1, 1, 2, 5), "male" in str(self.categories)
        self.process = self.pick("fishing", "mortality", "instantaneous_fishing")
        self.changes = {"population.categories": self.categories, "population.areas": self.areas}
        self.steps = [self.process, "growth", "recruitment", *["natural_mortality"] * self.pick(1, 1, 2)]
        self.biology()
        self.recruitment()
        self.fleets()
        self.random.shuffle(self.steps)
        self.changes["seasons"] = {"name": "part", "repeat": self.seasons, "processes": self.steps}
        if self.by_age:
            self.steps.remove("growth")
            length = {"form": "linear", "intercept": 27.5, "slope": {"start": 5}}
            self.changes |= {"population.sizes": None, "growth": None, "spawning": {}}
            self.changes["population.ages"] = {"first": 1, "last": 10, "length": length, "length_cv": 0.1}
            self.changes["seasons"] = [self.changes["seasons"], {"name": "birthday", "processes": ["ageing"]}]
        unsuited = NEED_SIZES if self.by_age else {"age_composition"}
        for kind in self.random.sample([kind for kind in DATA.members if kind not in unsuited], 4):
            self.data(kind)
        if len(self.categories) < 3 and self.random.random() < 0.2:
            self.changes["population.platoons"] = ["slow", "fast"]
            self.changes["recruitment.platoon_share"] = {"slow": 1, "fast": {"start": 2}}
            if not self.by_age:
                self.changes["growth.moult_probability"] = {"slow": {"start": 0.6}, "fast": 0.9}

    def pick(self, *choices):
        return self.random.choice(choices)

    def some(self, **settings):
        return {name: value for name, value in settings.items() if self.random.random() < 0.35}

    def option(self, family, estimate=True):
        member = self.pick(*family)
        self.used.add(member)
        free = set(member.domains()) - set(getattr(member, "cannot_estimate", ())) if estimate else ()
        settings = {name: {"start": v} if name in free else v for name, v in member.example.items()}
        return {"form": member.option_name} | settings

    def varying(self, value):
        way = self.pick("fixed", "estimated", "prior", "each", "blocks", "deviations", "covariate")
        self.tables["sea"] = every(year=YEARS).assign(value=np.sin(YEARS))
        if way == "prior":
            return {"base": value / 0.3, "times": {"start": 0.3, "prior": self.option(PRIORS)}}
        if way == "deviations":
            return {"start": value, "deviations": self.option(DEVIATIONS) | self.some(sum_to_zero=True)}
        return {
            "fixed": value,
            "estimated": {"start": value},
            "each": {"start": value, "each": self.pick("area", "category", "season", "year")},
            "blocks": {"-2004": value, "2005-": {"start": 0.9 * value}},
            "covariate": {
                "base": value,
                "covariate": {"values": {"table": "sea"}, "coefficient": {"start": 0.05}},
            },
        }[way]

    def transfer(self, section, step, settings):
        self.changes[section] = settings
        self.steps += [step] if step else []

    def biology(self):
        growth = {
            "increment": self.option(INCREMENTS) | self.some(floor=True),
            "spread": self.option(SPREADS),
        }
        growth |= self.some(shrinkage=self.pick("allowed", "truncated"), upper_tail="truncated")
        growth |= self.some(within_class="uniform")
        growth = self.pick(*[growth] * 6, {"matrix": self.option(GROWTH_MATRICES)})
        growth |= self.some(moult_probability=GEAR | {"size_50": self.varying(70), "falling": True})
        if "mature" in str(self.categories):
            at = "step" if self.by_age else self.pick("step", "size_before_moult", "size_after_moult")
            settings = {"probability": GEAR | {"size_50": self.varying(50)}, "at": at}
            self.transfer("maturation", "maturation" if at == "step" else None, settings)
            growth |= self.some(terminal_moult=True)
        else:
            self.changes["population.maturity"] = GEAR | {"size_50": {"start": 48}}
        if "white" in self.categories:
            pairs = [("red", "white"), ("white", "red")]
            self.transfer(
                "transitions",
                "transitions",
                [{"from": a, "to": b, "probability": self.varying(0.3)} for a, b in pairs],
            )
        if self.areas and self.pick(True, True, False):
            routes = [{"from": "a", "to": to, "probability": self.varying(0.1)} for to in self.areas[1:]]
            self.transfer("movement", "movement", routes)
        self.changes |= {"growth": growth, "population.natural_mortality": self.varying(0.25)}

    def recruitment(self):
        settings = self.pick(
            {"mean": {"start": 1000}}, {"unfished_spawning": {"start": 400}, "area_share": 1}
        )
        settings["deviations"] = self.option(DEVIATIONS)
        settings |= self.some(
            size=self.option(CURVES),
            spawners=self.pick("pooled", ["a + b"] if self.areas else "pooled"),
            lag=self.pick(0, 2, 3),
        )
        relation = self.option(STOCK_RECRUIT) | self.some(steepness={"start": 0.7, "each": "area"})
        settings |= self.pick({}, {"relation": relation})
        settings |= self.some(male_share=self.varying(0.45)) if self.sexed else {}
        at = self.pick("end", "mid fishing", "after growth", ["start", "mid fishing"])
        spawning = self.some(seasons="all", at=at, fecundity=2.0)
        self.changes |= {
            "recruitment": settings,
            "spawning": spawning,
            "initial": self.option(INITIAL_STATES),
        }
        if self.pick(True, False):
            self.changes["penalties.extra"] = self.option(PENALTIES)

    def fleets(self):
        places = {"season": range(1, self.seasons + 1)} | ({"area": self.areas} if self.areas else {})
        self.tables["fishery"] = every(year=YEARS, **places).assign(
            value=lambda t: (3 + t.year % 3) / self.seasons
        )
        self.tables["pooled"] = every(year=YEARS).assign(catch=8.0)
        for name in ("pots", "trawl")[: self.pick(1, 2)]:
            catch = {"table": "fishery", "column": "value", "multiplier": self.pick(1, 1, 1, 300)}
            fleet = self.pick(
                {"catch": catch},
                {"catch": catch | {"units": "numbers", "part": self.pick("total", "dead")}},
                {"catch": {"table": "pooled", "season_share": 1 / self.seasons}},
                {"rate": self.varying(0.2 / self.seasons)},
                {"effort": {"table": "fishery"}, "catchability": self.varying(0.04)},
            )
            fleet |= {"selectivity": self.option(CURVES) | {"rescale": "maximum"}, "minimum_size": 36}
            fleet |= self.some(
                maximum_size=71, retention=self.varying(0.6), discard_mortality=self.varying(0.3)
            )
            self.changes[f"fleets.{name}"] = fleet | self.some(vulnerability=self.varying(0.8))

    def data(self, kind):
        where = {"year": [2002, 2004], "season": [self.pick(1, self.seasons)]}
        where |= {"area": [self.pick("all", *self.areas)]}
        sexes = {"sex": SEXES} if self.sexed else {}
        seen = self.pick({}, {"fleet": "pots", "part": self.pick("total", "retained")})
        seen |= self.some(at=self.pick("end", "during fishing", "mid fishing"))
        series, error = (
            every(**where).assign(value=[0.3, 0.5]),
            {"sd": 0.3} | self.some(extra_sd={"start": 0.1}),
        )
        scaled = error | {"likelihood": self.option(LIKELIHOODS), "catchability": {"start": 0.1}}
        scaled = self.pick(scaled, error) | self.some(power={"start": 0.8})
        proportions = seen | {"likelihood": self.option(COMPOSITION_LIKELIHOODS)}
        tags = every(release_size=[33.0, 41.0], recapture_year=[2003, 2005], **sexes).assign(
            release_year=2002,
            release_season=1,
            recapture_season=self.seasons,
            recapture_size=lambda t: t.release_size + 6,
        )
        timed = {} if seen.get("at") == "during fishing" else self.some(timing=0.4)
        bins = {"first": 30, "width": 10, "count": 5}
        binned = self.some(groups="separate", tail_compression=0.15, tails="drop")
        blurred = self.some(measurement_sd={"start": 2})
        # Where classes are ages, lengths need bins and take no size limit or further error.
        lengths = {"bins": bins} | ({"part": "total"} if "part" in seen else {})
        lengths = lengths if self.by_age else blurred | self.some(bins=bins)
        one = {"area": self.areas[0]} if self.areas else {}
        one |= {"categories": "immature"} if "mature" in str(self.categories) else {}
        tags = tags[tags.sex == "female"] if self.sexed and "categories" in one else tags
        settings, table = {
            "index": (seen | scaled | timed | self.some(mature_only=True, units="numbers"), series),
            "catch": (
                error | {"fleet": "pots", "part": "total", "likelihood": self.option(LIKELIHOODS)},
                series,
            ),
            "effort": (scaled | {"fleet": "pots"} | self.some(part="total"), series),
            "settlement": (scaled | {"lag": 2}, series),
            "change_in_ratio": (error | {"fleet": "pots"}, series),
            "sex_ratio": (proportions, every(**where, sex=SEXES).assign(count=30)),
            "composition": (
                proportions | binned | lengths | self.some(size_range=[35, 70]),
                every(**where, **sexes, size=SIZES[:7]).assign(count=lambda t: 70 - t["size"]),
            ),
            "age_composition": (
                proportions | binned | blurred,
                every(**where, **sexes, age=range(1, 8)).assign(count=9),
            ),
            "maturity": ({}, every(**where, size=[41, 52]).assign(mature=4, examined=10)),
            "tag_increments": (one | self.some(measurement_sd={"start": 1}), tags),
            "moult_increments": (one | {"likelihood": self.option(LIKELIHOODS)}, tags),
            "tag_transitions": (one | self.some(fleet="pots"), tags.assign(count=3)),
            "tag_movement": (
                {"fleet": "pots"} | self.some(reporting=self.varying(0.5)),
                pd.concat([tags.assign(release_area="a", recapture_area=area, count=4) for area in "ab"]),
            ),
        }.get(kind, (None, None))
        if kind == "tag_recaptures":
            settings, table = self.recaptures(tags)
        needs = {"sex_ratio": self.sexed, "tag_movement": "movement" in self.steps}
        if settings is not None and needs.get(kind, True):
            self.used.add(DATA.members[kind])
            self.changes[f"data.{kind}"] = settings | {"type": kind, "table": kind}
            self.tables[kind] = table

    def recaptures(self, tags):
        areas = self.areas if "movement" in self.steps else self.areas[:1]
        place = {"release_area": "a"} if self.areas else {}
        self.tables["releases"] = tags.assign(count=200, **place)
        seasons = range(1, self.seasons + 1)
        table = every(recapture_year=[2002, 2003], recapture_season=seasons, recapture_area=areas or ["all"])
        settings = {"fleet": "pots", "releases": {"table": "releases"}, "reporting": self.varying(0.6)}
        settings |= {"released_at": "start", "last_year": 2003, "likelihood": self.option(COUNT_LIKELIHOODS)}
        settings |= self.some(tag_loss=self.varying(0.1), initial_loss=0.1, mixing_seasons=1, part="retained")
        return settings, table.assign(release_year=2002, release_season=1, count=2, **place)

    def model(self):
        """The model, or None if it is refused, in which case every problem must name its key or row."""
        try:
            return stock(self.changes, **self.tables)
        except InputError as error:
            self.refusal = str(error)
            assert all("key '" in each.place or "row " in each.place for each in error.problems), self.refusal
            return None


def _nearby(model):
    """A point off the start, where deviations are all 0, and a direction from it."""
    random, parameters = np.random.default_rng(0), model.parameters
    scale = np.where(parameters.log_scale | (parameters.start == 0), 1, abs(parameters.start))
    shift, direction = scale * random.uniform(-1, 1, (2, len(parameters)))
    return parameters.start + 0.01 * shift, direction


def _slope(model, theta, direction, step=1e-6):
    return np.subtract(*(model.engine.objective(theta + side * step * direction) for side in (1, -1))) / (
        2 * step
    )


def check_on_numpy(model):
    theta, direction = _nearby(model)
    run = model.engine.run(theta)
    assert np.isfinite([run.objective(), _slope(model, theta, direction)]).all()
    assert all(np.isfinite(series).all() for series in run.series().values())
    assert run.history.start.min() > -1e-9
    if not run.costs().get(("penalty", "exploitation cap"), 0):
        loops = PlainLoops(model, run.history.rates).run(run.history.state(0))
        assert_allclose(run.history.start, loops, rtol=1e-7, atol=1e-8)


def check_round_trip(model):
    """Simulated data, saved and read again, are the data that were drawn."""
    run, random = model.run(), np.random.default_rng(1)
    drawn = {name: run.term(name).sample(random, run.history) for name in model.datasets}
    again = Model.from_files(model.with_observations(drawn, "Simulated.").files())
    assert again.parameters.names == model.parameters.names
    for name, observed in drawn.items():
        expected = model.engine.with_data(name, observed=observed).run(run.theta).costs()["data", name]
        # Tails are compressed afresh for the new counts.
        if not model.document["data"][name].get("tail_compression"):
            assert_allclose(
                again.run().costs()["data", name].sum(), expected.sum(), rtol=1e-7, atol=1e-7, err_msg=name
            )


def check_in_use(model):
    """The compiler that a fit would use, against NumPy's objective and its differences. Returns its name."""
    (theta, direction), objective = _nearby(model), Objective(model.engine)
    value, gradient = objective(theta)
    assert_allclose(value, model.engine.objective(theta), rtol=1e-9)
    if not np.isclose(
        gradient @ direction, _slope(model, theta, direction), rtol=1e-4, atol=1e-6 * abs(value)
    ):
        # Rounding in the far tail of a curve can spoil a difference, so XLA decides.
        assert_allclose(
            gradient @ direction, jax.jit(jax.grad(model.engine.objective))(theta) @ direction, rtol=1e-4
        )
    return objective.backend


def check_compiled(model):
    """XLA against NumPy, and the native compiler against XLA."""
    theta, direction = _nearby(model)
    function = jax.jit(jax.value_and_grad(lambda theta, engine: engine.objective(theta)))
    # It runs twice, so optimising its machine code would only waste time.
    function = function.lower(theta, model.engine).compile({"xla_backend_optimization_level": 0})
    assert np.isfinite(function(model.parameters.start, model.engine)[1]).all()
    value, gradient = function(theta, model.engine)
    assert_allclose(value, model.engine.objective(theta), rtol=1e-7)
    assert_allclose(Objective(model.engine)(theta)[1], gradient, rtol=1e-8, atol=1e-10 * abs(gradient).max())
    assert_allclose(gradient @ direction, _slope(model, theta, direction), rtol=1e-4, atol=1e-6 * abs(value))
