"""Western rock lobster: the stored run of the model of de Lestang and Punt, its refit, and advice by zone.

Run: python validation/western_rock_lobster.py [stored] [fit] [advice]
"""

import sys
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from comparison import Comparison
from western_rock_lobster_model import (
    AREAS,
    FIRST,
    LAST,
    SIZE_COLUMNS,
    STEPS,
    ZONES,
    by_area,
    gear,
    indices,
    lobster_model,
    placed,
    read,
    stated,
    stored_estimates,
    virgin_numbers_per_recruit,
)

import instar
from instar.inference.fitted import data_tables
from instar.inference.fitting import reopen
from instar.inference.objective import Objective
from instar.model.population import run
from instar.model.processes import State
from instar.report.advice.wording import zone_rows

MATCH = 1e-3
YEARS = LAST - FIRST + 1
STEP = 1e-4
ROUNDED = 1e-5
"""The stored lengths have five decimals."""
BURN_IN_YEARS, BURN_IN_ROUNDS, BURN_IN_WEIGHT = 6, 10, 1e6
"""The source's start."""


def as_stored(model):
    """The model with quantities that have the stored run's oddities.

    Eggs are those of males, the catch accumulates in area 7, and a deep area has its shallow neighbour's rules.
    """
    pairs = {shallow: f"{shallow} + {deep}" for shallow, deep in zip(AREAS[::2], AREAS[1::2], strict=True)}
    rules = gear("commercial").query("area in @pairs")
    legal = {"table": "shallow_rules", "column": "legal"}
    dying = np.exp(-read("steps").length_years * read("areas").base_m.mean()).to_numpy()
    counted = {step: float(np.cumprod(dying[first:]).sum() / len(STEPS)) for first, step in enumerate(STEPS)}
    catch = {"fleet": "commercial", "part": "retained", "at": "catch", "seasons": "all", "areas": AREAS[6]}
    own = {
        "male_eggs": {
            "seasons": "step_2",
            "categories": "male",
            "units": "numbers",
            "times": "spawning.fecundity",
        },
        "left": {"seasons": "all", "at": "end", "times": legal},
        "accumulated": catch | {"times": counted},
        "elsewhere": {"of": "catch_in_a_step", "times": by_area(np.arange(8) != 6)},
        "stored_legal": {"sum": ["left", "elsewhere", "accumulated"]},
    }
    for zone in ZONES:
        own[f"stored_rate_{zone}"] = {"ratio": ["landings", "stored_legal"], "areas": zone}
    changes = {f"quantities.{name}": each for name, each in own.items()}
    return model.changed(changes, {"shallow_rules": rules.assign(area=rules.area.map(pairs))})


def compare_stock(comparison, at_stored):
    series, stored = at_stored.series(), read("expected_by_area").set_index(["year", "area"]).sort_index()
    for name, quantity, column in (
        ("eggs, as stored", "male_eggs", "egg_production_as_stored"),
        ("eggs of females", "egg_production", "egg_production_of_females"),
        ("legal biomass", "stored_legal", "legal_biomass_kg"),
        ("biomass over 76 mm", "biomass_over_76", "biomass_76_kg"),
        ("recruits", "recruitment", "recruits"),
    ):
        theirs = stored[column].to_numpy()
        known = np.isfinite(theirs)
        comparison.close(name, series[quantity][:YEARS, 1:].ravel()[known], theirs[known], relative=MATCH)
    mortality = at_stored.history.realised((5,)).natural_mortality[:YEARS, 0, :, 0, 0]
    comparison.close("M in step 6", mortality.ravel(), stored.m_in_step_6, relative=MATCH)
    rates = read("expected_harvest_rate").sort_values(["zone", "year"]).harvest_rate
    ours = np.concatenate([series[f"stored_rate_{zone}"][:YEARS, 0] for zone in ZONES])
    comparison.close("harvest rate by zone", ours, rates, relative=MATCH)
    virgin = at_stored.history.rates.density_dependence.reference.ravel()
    comparison.close("virgin biomass", virgin, read("expected_virgin_biomass").biomass_kg, relative=MATCH)


def compare_data(comparison, model, at_stored):
    def predicted(name):
        return at_stored.term(name).predicted(at_stored.history)

    index, series = indices().assign(predicted=read("expected_index").predicted), at_stored.series()
    for name, rows in (("catch_rates", index.kind == "commercial"), ("surveys", index.kind != "commercial")):
        comparison.close(name.replace("_", " "), predicted(name), index.predicted[rows], relative=MATCH)
        each = index[rows].drop_duplicates("series").merge(read("expected_index_series"))
        for quantity, column in (("catchability", "q"), ("sd_multiplier", "sigma")):
            ours = [
                series[f"{quantity}[{name}, {row.area}, {row.season}]"].item() for row in each.itertuples()
            ]
            comparison.close(f"  their {column}", ours, each[column], relative=MATCH)
    comparison.close("puerulus", predicted("puerulus"), read("expected_puerulus").predicted, relative=MATCH)

    stored = placed(read("expected_lengths")).melt(
        ["kind", "year", "season", "area", "sex"], SIZE_COLUMNS, "size"
    )
    names = {"commercial_monitoring": "commercial_lengths", "breeding_stock_survey": "survey_lengths"}
    stored = stored.assign(
        data=stored.kind.map(names), group=stored.sex, size_lower=stored["size"].astype(float)
    )
    ours = data_tables(model, at_stored)["compositions"]
    both = stored.merge(ours, on=["data", "year", "season", "area", "group", "size_lower"], how="left")
    comparison.close("lengths", both.predicted, both.value, absolute=ROUNDED)
    large = both[both.value >= ROUNDED / MATCH]
    comparison.close("  shares of 1% or more", large.predicted, large.value, relative=MATCH)


def compare_stored(comparison, model):
    comparison.section("At the stored parameters, with the numbers of 1975 handed in")
    model = as_stored(model)
    at_stored = model.run(stored_estimates())
    compare_stock(comparison, at_stored)
    compare_data(comparison, model, at_stored)


def show_other_choices(model):
    """How much rests on the source's own virgin state, and on its fault in area 7."""
    values = stored_estimates()
    usual = as_stored(model).run(values).series()
    true_unfished = model.changed({"population.density_dependence.reference": "remove"}).run(values).series()
    eggs = true_unfished["egg_production"][:YEARS, 1:] / usual["egg_production"][:YEARS, 1:] - 1
    legal = usual["stored_legal"][:YEARS, 7] / usual["legal_biomass"][:YEARS, 7] - 1
    print(
        f"  Density relative to the model's own unfished state moves an area's eggs by up to {abs(eggs).max():.2%}."
    )
    print(f"  The accumulating catch raises the legal biomass of area 7 by up to {legal.max():.0%}.")


def burn_in(engine, theta):
    """The numbers at the start of 1975 as the source finds them, and its penalty on their not having settled."""
    rates, _ = engine.initial(engine.scales(theta))
    virgin = np.tensordot(rates.recruitment.mean[0].ravel(), virgin_numbers_per_recruit(), 1)
    early = rates.in_years(0).unfished().with_recruitment(multiplier=np.ones((1,) * 5))
    year = np.arange(-BURN_IN_YEARS, 0).reshape(-1, 1, 1, 1, 1)

    def start(fishing):
        fished = early.with_fleets(rate={"commercial": fishing * (year > -BURN_IN_YEARS)})
        return run(fished, State(virgin.reshape(engine.shape)), BURN_IN_YEARS).final

    tried = [np.zeros((1, 1, 1, 1, 1))]
    for _ in range(BURN_IN_ROUNDS):
        history = run(rates.in_years(0, 1), start(tried[-1]), 2)
        tried.append(history.rate("commercial", tuple(range(len(STEPS)))).mean(0, keepdims=True))
    begun = year >= -read("areas").burn_in_years.to_numpy()[:, None, None]
    return start(tried[-1] * begun).numbers, BURN_IN_WEIGHT * ((tried[-2] - tried[-3]) ** 2).sum()


def with_the_sources_likelihoods(model):
    """An engine whose gradient at the stored estimates allows for two small differences in the likelihoods.

    The source adds 1e-5 to each observed share of lengths, and bends a small sigma towards 0.05 in its own way.
    """
    engine, least = model.engine, stated("minimum_sigma")
    for name in ("commercial_lengths", "survey_lengths"):
        engine = engine.with_data(name, observed=engine.data[name].observed + 1e-5)

    def bent(sigma):
        return np.log(sigma + (least - sigma) / (1 + np.exp(10 * (sigma - least))))

    sigma = (
        indices()
        .merge(read("expected_index_series"), how="left")
        .query("kind == 'commercial'")
        .sigma.to_numpy()
    )
    return engine.with_data("catch_rates", weight=(bent(sigma * np.exp(1e-6)) - bent(sigma)) / 1e-6)


def with_the_burn_in(comparison, model, theta):
    """The gradient and Hessian at the stored estimates, if the start follows the parameters as the source's does."""
    engine = with_the_sources_likelihoods(model)
    numbers, penalty = burn_in(engine, theta)
    comparison.close(
        "the source's start: all animals", numbers.sum(), engine.start.numbers.sum(), relative=1e-5
    )
    stored_penalty = read("expected_objective").set_index("component").value["initial"]
    comparison.close("and its penalty", penalty, stored_penalty, relative=MATCH)

    def evaluate(step):
        """The gradient is whole only for the parameters that do not bear on the start."""
        numbers, penalty = burn_in(engine, theta + step)
        started = replace(engine, start=replace(engine.start, numbers=numbers[None, None]))
        value, gradient = Objective(started)(theta + step)
        return value + penalty, gradient

    objective, steps = Objective(engine), STEP * np.eye(len(theta))
    early = [slot for slot, each in enumerate(model.parameters.each) if (each.year or 0) <= FIRST + 1]
    gradient = objective(theta)[1].copy()
    hessian = np.array([objective(theta + step)[1] - gradient for step in steps]) / STEP
    middle, bends = evaluate(0)[0], {}
    for slot in early:
        (above, rising), (below, falling) = evaluate(steps[slot]), evaluate(-steps[slot])
        gradient[slot], bends[slot] = (above - below) / (2 * STEP), above + below - 2 * middle
        hessian[slot] = hessian[:, slot] = (rising - falling) / (2 * STEP)
    for one, other in combinations_with_replacement(early, 2):
        step = steps[one] + steps[other]
        together = evaluate(step)[0] + evaluate(-step)[0] - 2 * middle
        hessian[one, other] = hessian[other, one] = (together - bends[one] - bends[other]) / (2 * STEP**2)
    return gradient, (hessian + hessian.T) / 2


def compare_fit(comparison, results):
    comparison.section("Fitted from rough starting values")
    summary, fit = results.summaries["fit"], reopen(results)
    comparison.holds(f"converged, with {summary['n_parameters']} parameters", summary["converged"])
    parameters, stored = fit.model.parameters, read("expected_estimates")
    theta = parameters.theta(stored_estimates())
    table = (
        stored.assign(name=list(stored_estimates()))
        .set_index("name")
        .loc[parameters.names, ["estimate", "se"]]
    )
    table = table.assign(ours=fit.theta, our_se=np.sqrt(np.diag(fit.covariance)))
    table["gap"] = (fit.theta - theta) / table.se
    gradient, hessian = with_the_burn_in(comparison, fit.model, theta)
    table["gap_with_burn_in"] = -np.linalg.solve(hessian, gradient) / table.se
    gained = float(fit.model.engine.objective(theta)) - summary["objective"]
    print(
        f"  The objective is {gained:.2f} below that at the stored estimates. The largest gaps, in stored SEs:"
    )
    print(
        table.loc[
            table.gap.abs().nlargest(4).index.union(table.index[table.index.str.contains("share|mean")])
        ]
        .round(4)
        .to_string()
    )
    print(
        f"  Our SEs are {(table.our_se / table.se).min():.2f} to {(table.our_se / table.se).max():.2f} of the stored."
    )
    # If those are the only causes, the stored estimates are then our minimum too: a Newton step stays put.
    comparison.within("largest gap with its start, in SEs", table.gap_with_burn_in.abs().max(), 0, 0.1)
    comparison.close("SEs with its start", np.sqrt(np.diag(np.linalg.inv(hessian))), table.se, relative=0.01)
    unseen = [(each.year or 0) > LAST + 3 for each in parameters.each]
    print(f"  Deviations that no data see have stored gradients of up to {abs(gradient[unseen]).max():.2g}.")
    ours, theirs = (
        fit.model.engine.run(at).series()["egg_production"][:YEARS, 0] for at in (fit.theta, theta)
    )
    print(
        f"  Eggs differ by up to {abs(ours / theirs - 1).max():.2%}, and by {ours[-1] / theirs[-1] - 1:.2%} in {LAST}."
    )


def show_advice(comparison, results):
    comparison.section("Advice by zone, for an assumed target and scenarios")
    advice = instar.project(results)
    summary, points = advice.summaries["project"], advice.tables["reference_points"]
    zones = points[points.area.isin(ZONES)].set_index(["point", "quantity", "area"])
    print(zones[["estimate", "se"]].unstack(sort=False).to_string(float_format="{:.4g}".format))
    header, rows = zone_rows(summary, intervals=True)
    print(pd.DataFrame(rows, columns=header).to_string(index=False))
    print(*(f"  {each['level']}: {each['message']}" for each in summary["findings"]), sep="\n")
    comparison.holds("settlement gives the recruits of 2023-2025", summary["foreseen_years"] == "2023-2025")
    catch = placed(read("catch")).query("kind == 'commercial' and year >= @LAST - 2")
    recent = catch.groupby(catch.area.map(by_area(read("areas").zone))).catch_kg.sum() / 3
    projected = advice.tables["decision_table_by_zone"].query("scenario == 'Recent catches'").catch
    comparison.close("each zone takes its recent catch", projected, recent, relative=1e-9)


if __name__ == "__main__":
    comparison, parts, model = Comparison(), sys.argv[1:] or ["stored", "fit", "advice"], lobster_model()
    if "stored" in parts:
        compare_stored(comparison, model)
        show_other_choices(model)
    if {"fit", "advice"} & set(parts):
        results = instar.fit(model)
    if "fit" in parts:
        compare_fit(comparison, results)
    if "advice" in parts:
        show_advice(comparison, results)
    comparison.finish()
