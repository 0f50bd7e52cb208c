"""Each of GMACS's options, imported from made-up files and compared with plain loops."""

import numpy as np
import pytest
from gmacs.gmacs_files import write
from gmacs.made_up import FIRST, LAST, VERSION_3, YEARS, Curve, Mortality, Row, Stock, rows
from gmacs.plain_loops import Loops

from instar.gmacs.importer import convert

FIVE, THREE = (0.1, -0.2, 0.15, 0.05, -0.1), (0.1, -0.2, 0.15)
CRAB = {"sexes": 2, "maturities": 2, "terminal_moult": 1}


def pot(form, *values, **settings):
    return {"selectivity": Curve(form, rows(*values), **settings)}


def mortality(*groups, **settings):
    return {"mortality": list(groups), **settings}


def von_bertalanffy(form, *values):
    return {"matrix_type": form, "increment_type": 0, "growth": rows(*values), "initial_state": 3}


OPTIONS = {
    "one sex": dict,
    "the newest layout": lambda: CRAB | {"version": VERSION_3, "continuous": (1, 3, 3, 1)},
    "maturation by size before the moult": lambda: CRAB | {"version": 36, "terminal_moult": 2},
    "male maturity data": lambda: CRAB | {"version": 36, "shells": 2, "maturity_data": True},
    "females with the males' growth": lambda: {
        "version": 33,
        "sexes": 2,
        "shared_growth": 1,
        "growth_data": 3,
    },
    "effort that sets F": lambda: {"version": 36, "sexes": 2, "effort_sets_f": 1},
    "effort averaged over two seasons": lambda: (
        {"version": 36, "sexes": 2, "effort_sets_f": 1, "trawl_with_pots_from": 2007}
    ),
    "joined fleets weighted by F": lambda: (
        {"version": 41, "sexes": 2, "joined_with_males": (2, 2), "trawl_with_pots_from": FIRST}
    ),
    "joined parts with their own tails": lambda: {"tail_share": 0.05, "female_tail_share": 0.3, "sexes": 2},
    "a scaled plateau": lambda: pot(15, 9.0, 80.0, 12.0, 0.4, Row(120.0, phase=-1)) | {"version": 45},
    "no prior": lambda: {"version": 37, "catchability": Row(0.8, prior=(-1, 0, 0))},
    "the multinomial with an offset": lambda: {"version": 45, "likelihood": 7},
    "the multinomial's size estimated": lambda: {"multiplier": Row(1.2)},
    "joined counts as they stand, in an old version": lambda: {"version": 14, "sexes": 2, "counts": True},
    "joined counts times their sample sizes": lambda: {"sexes": 2, "counts": True},
    "joined counts as they stand, by choice": lambda: (
        {"version": 37, "sexes": 2, "counts": True, "by_sample_size": False}
    ),
    "joined catch types": lambda: {"sexes": 2, "joined_with_males": (1, 2)},
    "joined catches weighted by F": lambda: {"version": 41, "sexes": 2, "joined_with_males": (1, 0)},
    "joined fleets": lambda: {"sexes": 2, "joined_with_males": (2, 2)},
    "deviations of M in blocks that overlap": lambda: (
        mortality(Mortality(Row(0.2, deviation_type=3, years=4, deviations=(*THREE, *THREE))))
        | {"penalties": {13: 1}}
    ),
    "two sexes with their own classes": lambda: {"sexes": 2, "female_classes": 4, "initial_state": 3},
    "shell condition": lambda: {"shells": 2, "growth_season": 3, "survey_bins": 5},
    "terminal moult": lambda: CRAB | {"moult_type": 1, "moult": [], "table_group": 1},
    "terminal moult with shells": lambda: CRAB | {"shells": 2, "functional_maturity": 1, "male_weight": 0.6},
    "mature animals that moult": lambda: {
        "maturities": 2,
        "maturation_type": 2,
        "maturation": rows(90.0, 0.2),
    },
    "maturation by class": lambda: (
        CRAB | {"maturation_type": 3, "maturation": rows(0.1, 0.2, 0.3, 0.5, 0.7, 0.9)}
    ),
    "instantaneous fishing": lambda: {"sexes": 2, "continuous": (0, 0, 1, 1), "recruitment_season": 3},
    "unfished start": lambda: {"initial_state": 0, "ramp": (2001, 2005, 2006, 2008)},
    "unfished start of two sexes": lambda: CRAB | {"initial_state": 0},
    "fished start": lambda: {"initial_state": 1, "sexes": 2},
    "empty start": lambda: {"initial_state": 5, "recruit_density": 1, "sexes": 2, "sex_ratio_phase": -1},
    "some years of deviations": lambda: {"deviation_years": (2003, LAST), "sexes": 2, "male_weight": -1},
    "mean recruitment in blocks": lambda: {"mean_recruits": Row(7.0, group=1, blocks=(7.4, 6.5))},
    "mean recruitment by its block function": lambda: {
        "mean_recruits": Row(7.0, group=1, blocks=(7.4, 6.5), flag=1)
    },
    "M in blocks that overlap": lambda: mortality(
        Mortality(Row(0.2, group=4, blocks=(0.5, 0.3), relative=1))
    ),
    "selectivity in relative blocks": lambda: pot(2, Row(88.0, group=3, blocks=(1.02,), relative=1), 6.0),
    "an index whose only error is its extra CV": lambda: {"survey_cv": 0},
    "rows that repeat": lambda: {"repeats": True},
    "mean recruitment with a covariate": lambda: {
        "mean_recruits": Row(7.0, prior=(1, 6, 1), link=1, coefficients=(0.2, -0.1), years=2)
    },
    "allometric weight": lambda: CRAB | {"weight_type": 1},
    "yearly weight": lambda: {"weight_type": 3, "sexes": 2},
    "given matrices and moulting": lambda: (
        {"sexes": 2, "female_classes": 5, "table_group": 1}
        | {"matrix_type": 1, "increment_type": -1, "growth": [], "moult_type": 0, "moult": []}
    ),
    "given transitions": lambda: (
        {"matrix_type": 2, "increment_type": 0, "growth": []} | {"moult_type": 1, "moult": []}
    ),
    "gamma sizes": lambda: {"matrix_type": 4, "growth": rows(14.0, 0.04, 0.3)},
    "normal sizes with tags": lambda: (
        {"matrix_type": 8, "growth": rows(14.0, 0.04, 4.0), "growth_data": 3}
        | {"shells": 2, "weights": (4, 2, 0.5, 3)}
    ),
    "tags by size with growth in blocks": lambda: (
        {"growth_data": 2, "sexes": 2}
        | {"growth": rows(Row(14.0, group=1, blocks=(0.1, -0.2), relative=1), 0.04, 1.5)}
    ),
    "increments by class": lambda: (
        {"increment_type": 2} | {"growth": rows(12.0, 11.0, 10.0, 9.0, 8.0, 7.0, 1.2, group=3, blocks=(6.0,))}
    ),
    "power increments with data": lambda: {
        "increment_type": 4,
        "growth": rows(0.5, 0.92, 0.2),
        "growth_data": 4,
    },
    "two-point increments with data": lambda: (
        CRAB | {"increment_type": 5, "growth": rows(60.0, 72.0, 110.0, 119.0, 0.9), "growth_data": 4}
    ),
    "lognormal increments": lambda: (
        {"growth_data": 1} | {"moult": rows(Row(105.0, deviation_type=1, years=3, deviations=THREE), 0.12)}
    ),
    "K varies": lambda: von_bertalanffy(5, 150.0, 0.2, 0.3),
    "asymptotic size varies": lambda: von_bertalanffy(6, 140.0, 0.2, 0.1),
    "both vary": lambda: von_bertalanffy(7, 140.0, 0.2, 0.1, 0.2),
    "moulting by class": lambda: (
        {"moult_type": 3, "moult": rows(0.9, 0.8, 0.75, 0.5, 0.3, 0.2)} | {"penalties": {8: 6}}
    ),
    "M by size and block": lambda: mortality(
        Mortality(Row(0.2, prior=(2, 0.25, 0.3), group=1, blocks=(0.5, 0.1)), breaks=((3, 0.3), (5, 0.4)))
    ),
    "M tied between groups": lambda: mortality(
        Mortality(Row(0.2, group=1, blocks=(0.5, -0.3), relative=1)),
        Mortality(Row(0.3), relative_to=1, breaks=((4, 0.2),), follows=1),
        Mortality(Row(-0.2), relative_to=1, follows=1),
        Mortality(Row(0.1), copy_of=2),
        **CRAB,
    ),
    "M spline": lambda: mortality(Mortality(Row(0.2), knots=((2002, 0.1), (2004, -0.3), (2007, 0.4)))),
    "M random walk": lambda: mortality(
        Mortality(Row(0.2, deviation_type=13, years=2, deviations=FIVE)), penalties={13: 2}
    ),
    "M with a covariate": lambda: mortality(Mortality(Row(0.2, link=3, coefficients=(0.2, 0.1), years=2))),
    "selectivity by class": lambda: (
        pot(0, 0.1, 0.3, 0.5, 0.8, 0.9, 0.7, class_at_one=5) | {"penalties": {9: 3}}
    ),
    "selectivity of the first classes": lambda: (
        pot(1, 0.1, 0.3, 0.8, extra=3) | {"sexes": 2, "penalties": {9: 1}}
    ),
    "double normal": lambda: pot(4, 15.0, 94.0, 25.0),
    "double normal with a plateau": lambda: pot(7, 15.0, 84.5, 25.0, 96.0, last_is_one=1),
    "falling logistic": lambda: pot(8, 100.0, 0.1, 0.05, 0.4, extra=2),
    "spline": lambda: (
        pot(9, *rows(70.0, 90.0, 110.0, phase=-1), 0.2, 0.7, 0.9, extra=3) | {"penalties": {9: 2}}
    ),
    "one-parameter logistic": lambda: pot(10, 0.2, last_is_one=1),
    "given selectivity": lambda: {"survey": Curve(11, class_at_one=3), "sexes": 2},
    "spline that is flat outside": lambda: pot(12, *rows(70.0, 100.0, phase=-1), 0.2, 0.9, extra=2),
    "two logistics": lambda: pot(13, 0.3, 70.0, 4.0, 100.0, 5.0),
    "half normal within a survey": lambda: pot(14, 12.0, 95.2) | {"within": 3, "sexes": 2},
    "copied selectivity": lambda: {"survey": Curve(-1), "sexes": 2},
    "retention with an asymptote": lambda: {"retention": Curve(2, rows(95.0, 3.0, 0.8), asymptote=1)},
    "selectivity in blocks": lambda: {
        "survey": Curve(2, [Row(70.0, group=1, blocks=(75.0, 80.0)), Row(5.0, prior=(4, 3, 0.5))])
    },
    "selectivity with deviations": lambda: (
        pot(
            2,
            Row(88.0, deviation_type=2, years=2, deviations=FIVE),
            Row(6.0, deviation_type=1, years=3, deviations=THREE),
        )
        | {"penalties": {13: 1}}
    ),
    "selectivity with covariates": lambda: pot(
        2,
        Row(88.0, link=1, coefficients=(0.02, 0.01), years=2),
        Row(6.0, link=3, coefficients=(0.1, 0.05), years=3),
    ),
    "catchability and extra CV in blocks": lambda: (
        {"precision": 2.5}
        | {"catchability": Row(0.8, prior=(3, 2, 3), group=1, blocks=(0.6, 1.1))}
        | {"extra_cv": Row(0.15, group=3, blocks=(0.3,))}
    ),
    "catchability times a covariate": lambda: {
        "catchability": Row(0.8, link=2, coefficients=(0.1, 0.9), years=3)
    },
    "catchability with a walk": lambda: (
        {"catchability": Row(0.8, deviation_type=11, years=2, deviations=FIVE)} | {"penalties": {13: 1}}
    ),
    "catch from effort": lambda: {"effort": True, "sexes": 2},
    "robust compositions": lambda: {"likelihood": 2, "sexes": 2, "multiplier": Row(1.5)},
    "Dirichlet": lambda: {"likelihood": 5, "multiplier": Row(1.5)},
    "Dirichlet-multinomial": lambda: {"likelihood": 6, "multiplier": Row(1.5), "shells": 2},
    "tail compression": lambda: {"tail_share": 0.15, "sexes": 2},
    "compositions that are not fitted": lambda: {"likelihood": 0},
    "penalties": lambda: (
        {"sexes": 2, "initial_state": 3, "fishing_penalties": (1, 0.1, 0.5, 2)}
        | {"penalties": {1: 100, 2: 1.5, 6: 1, 7: 3, 10: 5, 11: 2, 12: 1}}
    ),
}
# The loops integrate these matrices by brute force.
ROUGH = {"K varies", "asymptotic size varies", "both vary"}


def nudged(settings):
    """The same stock with every estimate moved a little."""
    stock, random = Stock(**settings), np.random.default_rng(2)
    every = [*stock.core, stock.catchability, stock.extra_cv, stock.multiplier]
    every += [row for each in stock.growth_sets() for row in each] + [group.row for group in stock.mortality]
    every += [row for curve in (stock.selectivity, stock.survey, stock.retention) for row in curve.rows]
    for row in {id(row): row for row in every}.values():
        if row.phase > 0:
            row.limits = row.bounds()
            row.value *= random.uniform(0.99, 1.01)
            row.deviations = tuple(np.multiply(row.deviations, 0.7))
    stock.recruit_deviations = stock.recruit_deviations * 0.8 + 0.1
    stock.sex_logits = stock.sex_logits * 1.5
    stock.female_deviations = stock.female_deviations + 0.01
    stock.f_deviations = [0.7 * each for each in stock.f_deviations]
    return stock


@pytest.mark.parametrize("option", OPTIONS)
def test_the_imported_model_is_the_model_that_gmacs_defines(tmp_path, option):
    """Constants aside, the objectives agree if they change alike when every parameter does."""
    gaps, tolerance = [], 2e-3 if option in ROUGH else 1e-8
    for number, stock in enumerate((Stock(**OPTIONS[option]()), nudged(OPTIONS[option]()))):
        loops, run = Loops(stock), convert(write(stock, tmp_path / str(number))).model.run()
        numbers = [list(loops.numbers[year, 1].values()) for year in range(FIRST, LAST + 2)]
        np.testing.assert_allclose(run.history.start[:, 0], numbers, rtol=tolerance, atol=1e-6)
        biomass = [loops.mature_biomass(year) for year in YEARS]
        np.testing.assert_allclose(
            run.series()["spawning_biomass"][:-1, 0], biomass, rtol=tolerance, atol=1e-6
        )
        gaps.append((run.objective(), loops.objective()))
    ours, theirs = np.diff(gaps, axis=0)[0]
    assert abs(theirs) > 0.05
    assert ours == pytest.approx(theirs, abs=1e-2 if option in ROUGH else 1e-3)


@pytest.mark.parametrize(
    ("version", "headed"),
    [(version, False) for version in (7, 10, 11.5, 14, 14.5, 26, 28, 34, 35.5, 36, 40, 41, VERSION_3)]
    + [(31, True), (36, True), (VERSION_3, True)],
)
def test_every_layout_gives_the_same_model(tmp_path, version, headed):
    stock = Stock(shells=2, growth_data=3)
    # Versions weight the parts of a joined composition differently, unless their sample sizes are equal.
    for row in (row for series in stock.compositions for row in series):
        row[7] = 32
    usual = convert(write(stock, tmp_path / "usual")).files
    other = convert(write(stock, tmp_path / "other", version, headed)).files
    assert ("type 5 was 1 everywhere" in other.pop("import-notes.txt")) == (version < 29)
    assert other == {name: text for name, text in usual.items() if name != "import-notes.txt"}
