"""Tables 5 to 10 of Punt and Hobday (2009), beside Instar's figures for the `victoria` example.

python validation/victoria.py DIR              run every row; stop and resume at will
python validation/victoria.py DIR --part 1/2   run half the cases, beside another process with 2/2
python validation/victoria.py DIR --tables     print the tables and findings from what is saved
python validation/victoria.py DIR --probe      strategy A, with other growth in the east's assessment
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from instar.examples import example_folder
from instar.parallel.checkpoints import Checkpoints, fingerprint
from instar.studies.loop import performance
from instar.studies.loop.evaluation import Evaluation
from instar.studies.monte_carlo import quantile_with_error
from instar.studies.study import Study

# Scenario, strategy; P(eggs > 40%), P(biomass > 20%), P(biomass > 40%) in the west and then the east; and
# the west's median catch, lower 5% catch, AAV and chance of a cut, and the east's median catch.
PAPER = """
A-1 A    100 100 60  66  84 34  338 274  3.59 30 76
A-1 B     95  99 27  74  95 47  381 308  2.73 54 63
A-1 C     93  98 26  74  95 47  381 304  2.55 54 65
A-2 A     97 100 54  67  85 35  349 290  3.27 27 67
A-2 B     94  97 23  77  94 50  394 313  2.67 54 59
A-2 C     93  97 25  76  92 50  396 309  2.30 52 60
A-3 A     98  98 60  65  78 35  357 296  3.17 27 64
A-3 B     96  98 28  80  93 45  390 306  2.81 54 57
A-3 C     97  98 31  74  93 41  390 301  2.48 52 58
A-4 C     95 100 44  72  93 45  313 255  5.10 76 59
A-5 C     92  98 28  73  93 47  438 340  2.35 35 68
A-6 C     74  77 26  93  98 81  413 373  0.00 20 30
A-7 C     88  99 13  74  91 33  394 310  2.92 59 63
A-8 C     97 100 51  82  89 56  376 279  3.30 47 61
A-9 C     96 100 27  80  95 47  376 315  2.03 60 65
A-10 C    85  98 29  70  94 47  389 292  2.83 55 63
A-11 C    89  99 25  78  94 48  383 289  2.45 58 63
B-1 C     21  13  1  53  63 28  540 440  4.15 16 75
B-2 C     26  16  1  27  32  7  518 410  3.99 17 81
B-3 C     97 100 26  73  95 46  384 309  2.40 53 65
B-4 C     93  98 30  75  95 43  387 318  2.44 54 65
B-5 C     94  99 24  77  95 47  385 311  2.25 55 66
B-6 C     95  97 28  73  95 48  380 301  2.79 54 64
B-7 C     94  99 26  75  95 48  380 306  2.58 54 65
B-8 C     93  98 26  73  95 45  385 307  2.50 54 65
B-9 C     95 100 35  80  95 45  382 303  3.40 48 63
C-1 C     92  98 29  79  92 43  385 308  2.67 56 61
C-2 C     91  96 23  82  95 39  379 290  2.69 63 62
C-3 C     87 100 28  68  94 57  382 303  2.37 50 65
C-4 C     93  98 24  74  94 43  384 313  2.45 52 65
C-5 C     92  98 23  76  96 43  386 312  2.25 53 66
A-1 D    100 100 61  62  83 32  330 263  5.04 22 79
A-1 E     96 100 22  75  96 41  375 285  3.45 45 71
A-1 F     97 100 26  73  94 40  375 284  3.03 45 71
A-1 C-1  100 100 98  98 100 97  242 242 11.11 91 30
A-1 C-2  100 100 55  79  98 49  340 285  5.48 57 62
"""
ROWS = {tuple(line.split()[:2]): line.split()[2:] for line in PAPER.strip().splitlines()}
# Table 6: median egg production and exploitable biomass in 2025, in % of 1951, under strategies A, B and C.
STOCKS = {
    "portland": "64 48 53 33 55 36",
    "warrnambool": "54 36 50 32 53 35",
    "apollo_bay": "50 33 56 38 51 32",
    "queenscliff": "36 25 53 39 52 38",
    "san_remo": "51 37 51 34 49 34",
    "lakes_entrance": "71 49 64 40 67 44",
}
# From the same table: the lowest stock's biomass, and how many are below 30%.
LOWEST = {"A-1": "25 1 32 0 32 0", "A-2": "26 2 29 1 31 0", "A-3": "26 3 27 2 29 1"}
CONTRASTS = [
    *(("A-1", strategy) for strategy in ("A", "B", "F", "C-1", "C-2")),
    *((scenario, "C") for scenario in ("A-2", "A-3", "A-7", "A-8", "B-1", "B-2")),
]
GOALS = ("Eggs above 40%", "Biomass above 20%", "Biomass above 40%")
COLUMNS = [
    *((zone, goal, 100, 0) for zone in ("west", "east") for goal in GOALS),
    ("west", performance.MEDIAN_CATCH, 1, 0),
    ("west", performance.LOW_CATCH, 1, 0),
    ("west", performance.VARIATION, 100, 1),
    ("west", performance.YEARS_CUT, 100, 0),
    ("east", performance.MEDIAN_CATCH, 1, 0),
]
HEADS = [f"{zone} {goal}" for zone in "WE" for goal in ("eggs > 40", "biomass > 20", "biomass > 40")]
HEADS += ["W catch", "W low catch", "W AAV", "W cuts", "E catch"]
SEED = 1


def run(evaluation, directory, replicates, part, parts):
    for pair in list(ROWS)[part - 1 :: parts]:
        evaluation.outcomes([pair], replicates=replicates, seed=SEED, directory=directory, workers=1)
        print(*pair, file=sys.stderr, flush=True)


def saved(evaluation, directory):
    """Each case's outcome, from as many of its first replicates as have been run."""
    store, outcomes = Checkpoints(directory / "replicates", fingerprint("closed loop"), SEED), {}
    for pair, (name, case) in evaluation.cases(list(ROWS)).items():
        rows = dict(store.read(name, 100, None))
        if rows:
            arrays = {key: np.stack([row[key] for row in rows.values()]) for key in next(iter(rows.values()))}
            outcomes[pair] = performance.Performance(case, list(rows), arrays)
        for failure in store.failures(name, 100):
            print(failure, file=sys.stderr)
    return outcomes


def table(head, rows):
    for row in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print()


def final(outcome, area, quantity="exploitable_biomass"):
    mask = next(mask for _, name, mask in outcome.case.yardstick.areas() if name == area)
    return outcome.at_judgement(outcome.relative(quantity, mask))


def print_tables(outcomes):
    rows = []
    for pair, outcome in outcomes.items():
        found = outcome.performance().drop_duplicates(["area", "measure"]).set_index(["area", "measure"])
        cells = []
        for (zone, measure, times, digits), paper in zip(COLUMNS, ROWS[pair], strict=True):
            value, error = times * found.loc[(zone, measure), ["value", "mc_error"]]
            cells.append(f"{value:.{digits}f}±{error:.{digits}f} ({paper})")
        rows.append([*pair, len(outcome.numbers), *cells])
    table(["Model", "Strategy", "n", *HEADS], rows)

    rows = []
    for stock, paper in STOCKS.items():
        ours = [
            quantile_with_error(100 * final(outcomes["A-1", strategy], stock, quantity), 0.5)
            for strategy in "ABC"
            for quantity in ("egg_production", "exploitable_biomass")
        ]
        rows.append(
            [stock, *(f"{v:.0f}±{e:.0f} ({p})" for (v, e), p in zip(ours, paper.split(), strict=True))]
        )
    table(["Stock", *(f"{s} {q}" for s in "ABC" for q in ("eggs", "biomass"))], rows)

    rows = []
    for number, (scenario, strategy) in enumerate((s, t) for s in LOWEST for t in "ABC"):
        if outcome := outcomes.get((scenario, strategy)):
            levels = outcome.case.yardstick.levels
            stocks = 100 * np.array([final(outcome, name) for name in levels.get("stock", levels["region"])])
            medians, (lowest, below) = np.median(stocks, 1), LOWEST[scenario].split()[2 * (number % 3) :][:2]
            under = 100 * (stocks < 20).mean(0)
            cells = f"{medians.min():.0f} ({lowest})", f"{(medians < 30).sum()} ({below})"
            error = under.std(ddof=1) / len(under) ** 0.5
            rows.append([scenario, strategy, len(under), *cells, f"{under.mean():.1f}±{error:.1f}"])
    table(["Model", "Strategy", "n", "Lowest median", "Medians below 30", "% of stocks below 20"], rows)

    rows, base = [], outcomes["A-1", "C"]
    for pair in CONTRASTS:
        if pair in outcomes:
            count, cells = min(len(base.numbers), len(outcomes[pair].numbers)), []
            for zone in ("west", "east"):
                change = 100 * (final(outcomes[pair], zone)[:count] - final(base, zone)[:count])
                cells.append(f"{change.mean():+.1f}±{change.std(ddof=1) / count**0.5:.1f}")
            rows.append([*pair, count, *cells])
    table(["Model", "Strategy", "n", "West", "East"], rows)
    refits, failed = np.sum([outcome.refits() for outcome in outcomes.values()], axis=0)
    rejected = sum(outcome.arrays["rejected"].sum() for outcome in outcomes.values())
    count = sum(len(outcome.numbers) for outcome in outcomes.values())
    print(f"{count:,} replicates, {refits:,} refits, {failed:,} failed; {rejected:,} pasts rejected")


def probe(directory, replicates):
    """The paper does not say whose growth an assessment of a whole zone uses."""
    rows = []
    for region in ("queenscliff", "san_remo", "warrnambool"):
        study = Study.read(example_folder("victoria"))
        assessed, key = study.document["assessments"]["standard"]["in"], "growth.increment.asymptotic_size"
        assessed["east"]["changes"][key] = assessed[region]["changes"][key]
        evaluation, pair = Evaluation(study, {}), ("A-1", "A")
        evaluation.outcomes([pair], replicates=replicates, seed=SEED, directory=directory, workers=1)
        outcome = saved(evaluation, directory)[pair]
        errors = outcome.estimation().query("area == 'east' and quantity == 'exploitable_biomass'")
        errors = errors.query("scale == 'relative' and year == 2014 and assessment_year.isna()")
        catch = outcome.performance().query("area == 'east' and measure == @performance.MEDIAN_CATCH")
        shares = errors["median"].item(), (final(outcome, "east") > 0.4).mean()
        cells = (
            *(100 * each for each in shares),
            catch["value"].item(),
            100 * np.median(final(outcome, "queenscliff")),
        )
        rows.append([region, *(f"{each:.0f}" for each in cells)])
    table(["Growth of", "Error in 2014", "E biomass > 40", "E catch", "Queenscliff"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--part", default="1/1")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--tables", action="store_true")
    parser.add_argument("--probe", action="store_true")
    arguments, evaluation = parser.parse_args(), Evaluation(Study.read(example_folder("victoria")), {})
    if arguments.tables:
        print_tables(saved(evaluation, arguments.directory))
    elif arguments.probe:
        probe(arguments.directory, arguments.replicates)
    else:
        run(evaluation, arguments.directory, arguments.replicates, *map(int, arguments.part.split("/")))


if __name__ == "__main__":
    main()
