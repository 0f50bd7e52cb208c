"""St Matthew, Bristol Bay and CRA 3 in closed loop, each with its own assessment refitted every year.

python validation/closed_loops.py DIR           the three studies; it resumes, and leaves a report for each
python validation/closed_loops.py DIR --checks  loops beside projections, and refits beside cold fits
"""

import argparse
from pathlib import Path

import numpy as np
from comparison import Comparison
from real_stocks import STRATEGIES, fitted, study
from threadpoolctl import threadpool_limits

import instar
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective
from instar.parallel.job import replicate_seed
from instar.report.closed_loop.scorecard import scorecards
from instar.studies.loop.evaluation import Evaluation
from instar.studies.loop.loop import Loop, Replicate
from instar.studies.study import Study

YEARS, SEED = 20, 1
REPLICATES = {"smbkc": 100, "bbrkc": 30, "cra3": 30}
INDICES = {"smbkc": "nmfs_trawl_index", "bbrkc": "nmfs_trawl_index", "cra3": "cpue"}


def evaluate(stock, folder, workers):
    out = folder / stock / "loop"
    results = instar.mse(
        study(stock, folder, YEARS), replicates=REPLICATES[stock], directory=out, workers=workers
    )
    instar.write_results(results, out)
    summary = results.summaries["mse"]
    print(
        f"\n{results.title}: {summary['refits']:,} refits, {summary['failed_refits']} failed",
        *summary["notes"],
    )
    for card in scorecards(results.tables["performance"], summary).values():
        print(card.set_index("Strategy").T.to_string(), flush=True)


def own_rule(now):
    return 0.5 * now.estimate.catch_at(now.estimate.reference("target", "rate"))


def every_rule(stock, results):
    """One of each, scaled to the stock."""
    index, year = INDICES[stock], results.summaries["project"]["last_year"]
    catch = 0.02 * results.summaries["project"]["reference_points"]["status"]["biomass"]
    level = float(results.tables["observations"].query("data == @index")["observed"].iloc[-1])
    goal = {"quantity": "total_biomass", "share": 0.9}
    rules = {
        "constant_catch": {"catch": catch},
        "constant_effort": {"times_recent": 0.8},
        "constant_rate": {"rate": 0.1},
        "sliding_rate": {},
        "threshold": {"quantity": "total_biomass", "rate": 0.02, "reference_years": "1990-2010"},
        "overfishing_limit": {"p_star": 0.4, "sd": 0.3},
        "catch_rate_target": {"data": index, "target": level},
        "catch_rate_slope": {"data": index},
        "catch_rate_plateau": {"data": index, "catch": catch, "plateau_from": level, "plateau_to": 2 * level},
        "rebuilding": {"reference_year": year, "ahead": 2, "require": goal, "aim": goal},
        "python": {"function": "own"},
    } | ({} if stock == "cra3" else {"acceptable_catch": {}})
    return {name: {"rule": {"rule": name} | each, "first_catches": catch} for name, each in rules.items()}


def beside_projections(comparison, stock, folder, years=5):
    comparison.section(f"{stock}: landings and biomass in a loop with perfect knowledge, beside a projection")
    fit, own = instar.load_results(fitted(stock, folder)), {"own": own_rule}
    settings = {"uncertainty": "mode", "draws": 1, "seed": SEED, "projection": {"length": years}}
    rules = every_rule(stock, instar.project(fit, settings))
    paths = instar.project(fit, settings | {"scenarios": rules}, rules=own).arrays["projection/draws"]
    perfect = {name: each | {"assessment": "perfect"} for name, each in rules.items()}
    evaluation = Evaluation(Study.read(study(stock, folder, years, perfect)), own)
    for name in rules:
        replicate = Replicate(evaluation.case("base", name)[1], replicate_seed(SEED, 0))
        replicate.run()
        ours = [replicate.world.stock.past[each][-years:] for each in ("yield", "biomass")]
        projected = paths.sel(scenario=name, draw=0, quantity=["yield", "biomass"]).values[:years].T
        comparison.close(name, np.ravel(ours), projected.ravel(), relative=1e-8)


def beside_cold_fits(comparison, stock, folder, replicates):
    """A cold fit starts from the model file's own values, and goes through its phases."""
    comparison.section(f"{stock}: refits in the loop, beside cold fits of the same data")
    strategy = next(name for name, each in STRATEGIES[stock].items() if "assessment" in each)
    name, case = Evaluation(Study.read(study(stock, folder, YEARS)), {}).case("base", strategy)
    Loop({name: case}).setup()
    gaps, errors, verdicts = [], [], []
    for number in range(replicates):
        replicate = Replicate(case, replicate_seed(SEED, number))
        for step in range(YEARS):
            replicate.year()
            if (step + number) % 10 != 9:
                continue
            refitter, estimate = replicate.refitters["all"], replicate.manager.reviews["all"].estimate
            model, optimum = refitter.assessment.model, refitter.refit.optimum
            fitter = Fitter(model, refitter.assessment.fitter.space.free)
            cold = fitter.fit(Objective(refitter.engine(replicate.world.stock.year - 2)))
            verdicts.append(cold.verdict.converged == (estimate is not None))
            se = np.sqrt(cold.verdict.covariance.diagonal())
            free = np.flatnonzero(se > 0)
            gaps.append(max(abs(optimum.theta - cold.point.theta)[free] / se[free]))
            errors.append(
                max(abs(optimum.variance(np.eye(len(se))[i]) ** 0.5 / se[i] - 1) for i in free[::8])
            )
    comparison.holds(f"the same verdict in all {len(verdicts)}", all(verdicts))
    comparison.within("largest gap in an estimate, in SEs", max(gaps), 0, 0.01)
    comparison.within("largest relative gap in an SE", max(errors), 0, 0.02)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--checks", action="store_true")
    parser.add_argument("--stock", choices=STRATEGIES, action="append")
    parser.add_argument("--workers", type=int)
    arguments, comparison = parser.parse_args(), Comparison()
    for stock in arguments.stock or STRATEGIES:
        if not arguments.checks:
            evaluate(stock, arguments.directory, arguments.workers)
            continue
        with threadpool_limits(1), np.errstate(all="ignore"):
            beside_projections(comparison, stock, arguments.directory)
            if stock == "smbkc":
                beside_cold_fits(comparison, stock, arguments.directory, replicates=5)
    if arguments.checks:
        comparison.finish()


if __name__ == "__main__":
    main()
