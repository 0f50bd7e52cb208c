"""What the misses of the two long studies depend on. The examples keep the inputs that were first assumed.

python validation/sensitivities.py DIR [victoria] [pooling] [--replicates N]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from victoria import SEED, table

from instar.examples import example_folder
from instar.studies.loop import performance
from instar.studies.loop.evaluation import Evaluation
from instar.studies.simtest.running import simtest
from instar.studies.study import Study

TRUTH = "operating_model.changes"
EAST = ("queenscliff", "san_remo", "lakes_entrance")
ZONES = {"west": np.arange(12) < 6, "east": np.arange(12) >= 6}
# Each operating model, and the one that it is compared with.
CONTROLS = {
    "A-1": "A-1",
    "A-1-coarse": "A-1",
    "A-6": "A-1-coarse",
    "A-11": "A-1",
    "A-11-apart": "A-1",
    "early-maturity": "A-1",
    "A-11-early-maturity": "early-maturity",
    "east-catch-1.25": "A-1",
    "east-catch-1.5": "A-1",
}
ASYMPTOTIC_SIZES = {"male": np.array([190, 170, 150, 130]), "female": np.array([155, 140, 125, 110])}


def with_eastern_catches(times, directory):
    """The changes that multiply the east's past catches."""
    catches, file = (
        pd.read_csv(example_folder("victoria") / "assumed_catch.csv"),
        directory / f"catch-{times}.csv",
    )
    catches.loc[catches.area.isin(EAST), ["commercial", "recreational"]] *= times
    catches.to_csv(file, index=False)
    return {
        f"{TRUTH}.fleets.{fleet}.catch.table": str(file.resolve()) for fleet in ("commercial", "recreational")
    }


def victoria(directory, replicates):
    """Strategy C. Replicates share their random numbers, so differences between rows are precise."""
    study, rows = Study.read(example_folder("victoria")), []
    directory.mkdir(parents=True, exist_ok=True)
    further = {"A-11-apart": {"based_on": "A-11", f"{TRUTH}.recruitment.spawners": "local"}}
    early = {f"{TRUTH}.population.maturity.size_50": 90}
    further |= {"early-maturity": early, "A-11-early-maturity": {"based_on": "A-11"} | early}
    further |= {f"east-catch-{times}": with_eastern_catches(times, directory) for times in (1.25, 1.5)}
    study.document["scenarios"] |= further
    evaluation, biomass = Evaluation(study, {}), {}
    for scenario, control in CONTROLS.items():
        pair = scenario, "C"
        outcomes, _ = evaluation.outcomes(
            [pair], replicates=replicates, seed=SEED, directory=directory, workers=1
        )
        outcome, cells = outcomes[pair], []
        found = (
            outcome.performance().drop_duplicates(["area", "measure"]).set_index(["area", "measure"]).value
        )
        for zone, areas in ZONES.items():
            final = 100 * outcome.at_judgement(outcome.relative("exploitable_biomass", areas))
            biomass[scenario, zone] = final
            change = final - biomass[control, zone]
            cells += [
                f"{change.mean():+.1f}±{stats.sem(change):.1f}",
                f"{found[zone, performance.MEDIAN_CATCH]:.0f}",
            ]
        rows.append([scenario, control, len(outcome.numbers), *cells])
        print(*rows[-1], file=sys.stderr, flush=True)
    table(["Model", "Against", "n", "W biomass", "W catch", "E biomass", "E catch"], rows)
    operating = evaluation.case("A-11", "C")[1].fishery.operating
    history, last = operating.expected.history, operating.grid.years == 2004
    for name, values in (("eggs", history.spawning().sum(1)), ("recruits", history.recruits()[:, 0])):
        west, east = (values[last][:, areas].sum() / values[0, areas].sum() for areas in ZONES.values())
        print(f"A-11, {name} in 2004 over unfished, with no randomness: west {west:.2f}, east {east:.2f}")


def pooling(directory, replicates):
    """The zones' asymptotic sizes are drawn towards their mean."""
    rows = []
    for share in (1, 0.5, 0):
        study = Study.read(example_folder("spatial-growth") / "tables.toml")
        sizes = {sex: each.mean() + share * (each - each.mean()) for sex, each in ASYMPTOTIC_SIZES.items()}
        by_zone = {
            sex: {f"zone{i + 1}": float(size) for i, size in enumerate(each)} for sex, each in sizes.items()
        }
        name = f"spread-{share}"
        study.document["scenarios"][name] = {
            "based_on": "error_free",
            f"{TRUTH}.growth.increment.zero_size": by_zone,
        }
        results = simtest(
            study,
            replicates=replicates,
            scenarios=[name],
            estimators=["pooled"],
            directory=directory,
            workers=1,
        )
        errors = results.tables["simtest_errors_by_year"].query(
            "quantity == 'fishable_biomass' and area == 'all'"
        )
        errors = errors.set_index("year").loc[[30, 40, 50]]
        spans = [f"{each[-1]:g} to {each[0]:g}" for each in sizes.values()]
        rows.append([*spans, errors.replicates.min(), *(f"{each:.1f}" for each in errors["median"])])
    table(["Male L∞", "Female L∞", "Replicates", "Year 30", "Year 40", "Year 50"], rows)


def main():
    parts = {each.__name__: each for each in (victoria, pooling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("directory", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--replicates", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.directory / name, arguments.replicates)


if __name__ == "__main__":
    main()
