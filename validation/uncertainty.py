"""Check intervals, random effects and diagnostics on simulated data whose truth is known.

python validation/uncertainty.py [coverage] [laplace] [planted]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from comparison import Comparison
from scipy import optimize, stats
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

import instar
from instar.diagnostics.bootstrap import redrawn
from instar.diagnostics.refits import labels_of
from instar.examples import example_folder
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective

LOBSTER = example_folder("lobster")
TRUTH = pd.read_csv(LOBSTER / "true_values.csv", index_col="name")["value"].to_dict()
# The settings of the lengths, and the number of data sets.
CASES = {
    "multinomial": ({"likelihood": "multinomial"}, 200),
    "robust_normal": ({}, 200),
    "robust_normal, variance from p": (
        {"likelihood": {"form": "robust_normal", "variance_from": "predicted"}},
        100,
    ),
    "robust_normal, tails compressed": ({"tail_compression": 0.05}, 100),
    **{name: ({"likelihood": name}, 25) for name in ("weighted_normal", "weighted_lognormal", "dirichlet")},
}
BIOMASSES = ("spawning_biomass", "exploitable_biomass")


def coverage(check):
    """Each data set is drawn at the true values. A fit that fails counts as a miss."""
    for likelihood, (settings, count) in CASES.items():
        model = instar.load_model(LOBSTER).changed({f"data.lengths.{k}": v for k, v in settings.items()})
        theta, truth = model.parameters.theta(TRUTH), model.run(TRUTH)
        labels = labels_of(model, theta)
        final = labels[labels.year.eq(model.grid.last_year).fillna(False) & (labels.area == "all")]
        positions = [final.index[final.quantity == name][0] for name in BIOMASSES]
        true = Objective(model.engine).gradient_and_series(theta)[len(theta) :][positions]
        # Refits start from a fit to other data, never from the truth.
        first = Fitter(model).fit(Objective(redrawn(truth, np.random.default_rng(0))))
        errors, ses = np.full((2, count, len(positions)), np.nan)
        for number in range(count):
            objective = Objective(redrawn(truth, np.random.default_rng([1, number])))
            mode = Fitter(model).fit(objective, first.theta, first.point.hessian)
            if mode.verdict.converged:
                errors[number] = np.log(mode.series[positions] / true)
                ses[number] = mode.delta_se(mode.series_jacobian[positions]) / mode.series[positions]
        check.section(f"Coverage (%) of 90% intervals, {count} simulated data sets, lengths {likelihood}")
        for name, error, se in zip(BIOMASSES, errors.T, ses.T, strict=True):
            check.within(f"final {name}", 100 * np.mean(abs(error) < stats.norm.ppf(0.95) * se), 85, 95)
            print(
                f"    on the log scale: bias {np.nanmean(error):+.4f}, sd {np.nanstd(error):.4f}, "
                f"mean standard error {np.nanmean(se):.4f}; {np.isnan(error).sum()} fits failed"
            )


def small_stock():
    """Three random recruitments, seen only through noisy catch rates and small length samples."""
    years = np.arange(2001, 2011)
    lengths = pd.DataFrame(product(years, np.arange(35, 80, 10)), columns=["year", "size"]).assign(count=1)
    tables = {"fishery": pd.DataFrame({"year": years, "catch": 30.0, "cpue": 1.0}), "lengths": lengths}
    document = {
        "format": 1,
        "years": {"first": 2001, "last": 2010},
        "population": {
            "sizes": {"first": 30, "width": 10, "count": 5},
            "weight": {"form": "power", "a": 4e-6, "b": 2.7},
            "natural_mortality": 0.3,
        },
        "seasons": [{"processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
        "growth": {
            "increment": {"form": "linear", "intercept": 8, "slope": 0},
            "spread": {"form": "normal", "sd": 4},
        },
        "recruitment": {
            "mean": {"start": 1000},
            "deviations": {"years": "2002, 2004, 2006", "sd": {"start": 0.5}, "random": True},
        },
        "fleets": {"pots": {"catch": {"table": "fishery"}}},
        "data": {
            "cpue": {"type": "index", "table": "fishery", "fleet": "pots", "sd": 0.2, "catchability": 0.01},
            "lengths": {"type": "composition", "table": "lengths", "fleet": "pots", "sample_size": 30},
        },
    }
    truth = {f"recruitment.deviations[{year}]": e for year, e in {2002: 0.9, 2004: -0.8, 2006: 0.5}.items()}
    return instar.load_model(document, tables).simulate(truth, seed=1)


def laplace(check):
    model = small_stock()
    results, objective = instar.fit(model), Objective(model.engine)
    random = model.parameters.column("random", bool)
    table = results.tables["parameters"].iloc[: len(random)]
    theta = model.parameters.working(table.estimate.to_numpy())

    def integral(fixed, nodes=11):
        """−ln ∫ exp(−objective) over the three deviations, by Gauss-Hermite quadrature."""
        points, weights = np.polynomial.hermite_e.hermegauss(nodes)
        spread, terms = table.se.to_numpy()[random], []
        for chosen in map(list, product(range(nodes), repeat=3)):
            here = theta.copy()
            here[~random], here[random] = fixed, theta[random] + spread * points[chosen]
            terms.append(
                np.log(spread * weights[chosen]).sum() + (points[chosen] ** 2).sum() / 2 - objective(here)[0]
            )
        return -logsumexp(terms)

    exact = optimize.minimize(integral, theta[~random], method="BFGS", options={"gtol": 1e-3})
    steps = 0.01 * np.eye(2)
    hessian = [
        [
            sum(i * j * integral(exact.x + i * a + j * b) for i, j in product((1, -1), repeat=2)) / 4e-4
            for a in steps
        ]
        for b in steps
    ]
    check.section("The Laplace approximation against quadrature over three deviations (simulated data)")
    check.close("quadrature, 11 nodes against 21", integral(exact.x), integral(exact.x, 21), absolute=1e-3)
    check.close("marginal objective", results.summaries["fit"]["objective"], exact.fun, absolute=0.05)
    errors = np.exp(exact.x) * np.sqrt(np.diag(np.linalg.inv(hessian)))
    for row, estimate, se in zip(table[~random].itertuples(), np.exp(exact.x), errors, strict=True):
        check.close(row.name, row.estimate, estimate, relative=0.02)
        check.close("  its standard error", row.se, se, relative=0.05)


def planted(check):
    """M doubles from 1990 in the truth, but is constant in the fit."""
    model, key = instar.load_model(LOBSTER), "population.natural_mortality"
    others = {name: value for name, value in TRUTH.items() if name != key}
    check.section("Diagnostics of simulated lobster data, with and without a planted change in M")
    for factor in (1, 2):
        truth = model.changed({key: {"1945-1989": TRUTH[key], "1990-": factor * TRUTH[key]}}).run(others)
        engine = redrawn(truth, np.random.default_rng(1))
        simulated = model.with_observations({n: t.observed for n, t in engine.data.items()}, "Simulated.")
        summary = instar.diagnose(simulated, hindcasts=0, prospective=0, jitters=0, profiles=[key]).summaries[
            "diagnose"
        ]
        verdicts = [each for analysis in summary["analyses"].values() for each in analysis["verdicts"]]
        warnings = [each["message"] for each in verdicts if each["level"] in ("warning", "error")]
        retrospective = summary["analyses"]["retrospective"]["verdicts"][0]["level"]
        if factor == 1:
            check.holds("constant M: the retrospective passes", retrospective == "good")
        else:
            check.holds("M doubled: the retrospective warns", retrospective == "warning")
        print(f"    Mohn's rho {summary['mohn_rho']:.3f}", *warnings, sep="\n    ")


def main():
    check, studies = Comparison(), {each.__name__: each for each in (laplace, planted, coverage)}
    with threadpool_limits(1, "blas"):
        for name in sys.argv[1:] or studies:
            studies[name](check)
    check.finish()


if __name__ == "__main__":
    main()
