import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from instar.cli import main
from instar.data_poor import length_methods as methods
from instar.data_poor.lengths import length_analysis
from instar.inputs.problems import InputError
from instar.inputs.tables import parse_table

GROWTH = {"linf": 100, "k": 0.3}
EDGES = np.arange(30.0, 92, 2)


def survivors(lengths, z=0.9):
    """The equilibrium share that reaches each length."""
    return ((100 - lengths) / 70) ** (z / 0.3)


def equilibrium():
    counts = np.round(-1e6 * np.diff(survivors(EDGES), append=0))
    return pd.DataFrame({"length_lower": EDGES, "length_upper": [*EDGES[1:], 99], "count": counts})


def summary(method, table, **options):
    return length_analysis(method, table, **GROWTH | options).summaries["lengths"]


@pytest.mark.parametrize("method", ["catch-curve", "cumulative", "beverton-holt"])
def test_equilibrium_mortality_is_recovered(method):
    figures = summary(method, equilibrium(), natural_mortality=0.2)
    assert figures["z"] == pytest.approx(0.9, rel=3e-3)
    assert figures["f"] == pytest.approx(figures["z"] - 0.2)


def test_the_regression_agrees_with_scipy_for_each_replicate():
    counts = np.random.default_rng(1).poisson(equilibrium()["count"][:-1] / 100, (3, 30)).astype(float)
    counts[1, 4] = 0
    curve = methods.catch_curve(EDGES, counts, np.arange(30) < 20, **GROWTH)
    for replicate, used in enumerate(curve.used):
        peer = stats.linregress(curve.x[replicate, used], curve.y[replicate, used])
        assert (curve.z[replicate], curve.se[replicate]) == pytest.approx((-peer.slope, peer.stderr))
    assert curve.df.tolist() == [18, 17, 18]


def test_both_mean_length_estimators():
    table = pd.DataFrame({"length": [20, 40, 50, 60, 70]})
    assert summary("beverton-holt", table, full_size=40)["z"] == pytest.approx(0.3 * 45 / 15)
    assert summary("beverton-holt", table, l50=35)["z"] == pytest.approx(0.3 * 52 / 13)


def test_exact_cohort_analysis_inverts_a_forward_projection():
    fishing, durations = np.linspace(0, 1.5, 31), np.append(np.diff(-np.log(100 - EDGES) / 0.3), np.inf)
    numbers = 1000 * np.exp(-np.cumsum([0, *((fishing + 0.2) * durations)]))
    catch = -np.diff(numbers) * fishing / (fishing + 0.2)
    # Jones' form is an approximation for classes that are crossed quickly, as the first 20 are.
    for exact, tolerance, count in ((True, 1e-9, 31), (False, 0.02, 20)):
        cohort = methods.cohort_analysis(
            np.append(EDGES, np.inf), catch, 100, 0.3, 0.2, 1.5 / 1.7, exact=exact
        )
        np.testing.assert_allclose(
            cohort.fishing_mortality[:count], fishing[:count], rtol=tolerance, atol=1e-9
        )
        np.testing.assert_allclose(cohort.numbers[:count], numbers[:count], rtol=tolerance)


def seasonal_samples():
    """Steady recruitment, Z = 2, and growth summed in small steps back from each month's sample."""
    ages, frames = np.arange(0.0001, 8, 0.0002), []
    for month in range(1, 13):
        speed = 1 - 0.9 * np.cos(2 * np.pi * ((month - 0.5) / 12 - ages - 0.1))
        lengths = 100 * (1 - np.exp(-0.8 * np.cumsum(speed) * 0.0002))
        counts = np.histogram(lengths, EDGES, weights=100 * np.exp(-2 * ages))[0]
        frames.append(pd.DataFrame({"month": month, "length_lower": EDGES[:-1], "count": counts}))
    return pd.concat(frames)


def test_seasonal_growth_is_allowed_for():
    options = {"k": 0.8, "classes": (30, 80)}
    assert summary("seasonal", seasonal_samples(), amplitude=0.9, winter_point=0.1, **options)[
        "z"
    ] == pytest.approx(2, rel=0.005)
    winter = seasonal_samples().query("month == 2")
    assert abs(summary("catch-curve", winter, **options)["z"] - 2) > 0.1
    assert summary("seasonal", winter, amplitude=0.9, winter_point=0.1, **options)["z"] == pytest.approx(
        2, rel=0.005
    )


def test_every_form_of_table_gives_the_same_answer():
    lower, counts = EDGES[:8], np.array([20, 90, 70, 61, 48, 40, 29, 25])
    tables = [
        (pd.DataFrame({"length_lower_mm": lower, "length_upper_mm": lower + 2, "count": counts})[::-1], {}),
        (pd.DataFrame({"length_mid": lower + 1, "n": counts}), {}),
        (pd.DataFrame({"length": lower + 1, "count": counts}), {"labels": "midpoint"}),
        (pd.DataFrame([[1998, *counts - 5], [1999, *[5] * 8]], columns=["year", *lower]), {}),
        (
            pd.DataFrame([["M", *counts], ["F", *counts[::-1]]], columns=["sex", *lower]),
            {"where": {"sex": "m"}},
        ),
        (pd.DataFrame({"carapace_length": np.repeat(lower + 0.3, counts)}), {"class_width": 2}),
    ]
    answers = [summary("catch-curve", table, **options) for table, options in tables]
    assert [answer["z"] for answer in answers] == pytest.approx([answers[0]["z"]] * 6)
    assert answers[0]["classes"] == [34, 44]
    assert any("pooled over 'year'" in finding["message"] for finding in answers[3]["findings"])


@pytest.mark.parametrize(
    ("method", "options", "complaint"),
    [
        ("catch-curve", {"linf": 87, "classes": (40, 86)}, "row 30, .* reaches beyond L∞"),
        ("catch-curve", {"classes": (40, 42)}, "row 7, .* needs 3 classes"),
        ("catch-curve", {"classes": (40.5, 60)}, "The nearest is 40"),
        ("catch-curve", {"linf": 10}, "row 32, .* table's unit"),
        ("catch-curve", {"exact": True}, "--exact: it applies only to cohort"),
        (
            "cohort",
            {"linf": 87, "natural_mortality": 0.2, "terminal_exploitation": 0.5},
            "row 30, .*--plus-group 86",
        ),
        ("cohort", {}, "(?s)--natural-mortality.*--terminal-exploitation"),
        ("beverton-holt", {"l50": 80}, "the mean length is"),
        ("seasonal", {"amplitude": 0.5, "winter_point": 0}, "'date' or 'month'"),
        ("cohrt", {}, "Did you mean 'cohort'"),
    ],
)
def test_impossible_requests_are_refused(method, options, complaint):
    with pytest.raises(InputError, match=complaint):
        summary(method, equilibrium(), **options)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("length,count\n30,1\n32,1\n", "lower edges or midpoints"),
        ("lower,count\n30,1\n32,1\n30,4\n", "row 4: it has the same length class as row 2"),
        ("lower,upper,count\n30,33,1\n32,34,1\n", "row 2, .*overlaps"),
        ("lower,upper,count\n30,31,1\n32,33,1\n34,35,1\n", "must be the next lower edge"),
        ("lower,count\n30,1\n32,-1\n", "row 3, column 'count'"),
        ("lower,count\n30,1\n32,1\n35,1\n", "row 4, .*out of step"),
        ("length\n30\n31\n", "--class-width"),
        ("port,30,32,34\nEden,1,2,3\nTotal,1,2,3\n", "row 3, column 'port': a row of totals"),
        ("year,~28,30,32,34\n1998,1,2,3,4\n", "column '~28': this looks like a size class"),
        ("length,fish\n1,5\n2,4\n3,3\n4,2\n5,1\n", "no column is named 'count'"),
    ],
)
def test_bad_tables_are_refused(content, complaint):
    with pytest.raises(InputError, match=complaint):
        summary("catch-curve", parse_table(content, "lengths.csv"))


def test_the_reference_cases(cases):
    def expected(case, quantity, setting):
        table = pd.read_csv(cases / case / "expected.csv")
        named = table["quantity"].str.fullmatch(rf"{quantity}(\[\d+\])?")
        return table["value"][named & table["settings"].str.contains(setting)].to_numpy()

    goatfish = cases / "goatfish-catch-curve" / "length_frequency.csv"
    for method, setting in {"catch-curve": "length-converted", "cumulative": "cumulative"}.items():
        ours = [
            summary(method, goatfish, linf=23.1, k=0.59, classes=(first, first + 6))["z"]
            for first in (13, 14)
        ]
        np.testing.assert_allclose(ours, expected("goatfish-catch-curve", "Z", setting), rtol=1e-6)
    ours = summary(
        "beverton-holt", cases / "pinfish-beverton-holt" / "lengths.csv", linf=219.9, k=0.33, full_size=120
    )
    np.testing.assert_allclose(ours["z"], expected("pinfish-beverton-holt", "Z", "Lc=120"), rtol=1e-6)
    options = {"linf": 130, "k": 0.1, "natural_mortality": 0.28, "terminal_exploitation": 0.5}
    hake = length_analysis("cohort", cases / "hake-length-cohort" / "catch_at_length.csv", **options)
    np.testing.assert_allclose(
        hake.tables["lengths_classes"]["f"], expected("hake-length-cohort", "F", "jones"), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "figure"),
    [
        ("cumulative", "catch-curve"),
        ("seasonal --amplitude 0.9 --winter-point 0.1", "catch-curve"),
        ("beverton-holt --l50 30 --sample-size 500", "distribution"),
        ("cohort --exact --natural-mortality 0.5 --terminal-exploitation 0.7 --sample-size 900", "numbers"),
    ],
)
def test_the_command_writes_a_report(tmp_path, capsys, arguments, figure):
    seasonal_samples().to_csv(tmp_path / "lengths.csv", index=False)
    method, *options = f"{arguments} --linf 100 --k 0.8 --json".split()
    with pytest.raises(SystemExit, match="0"):
        main(["lengths", method, str(tmp_path / "lengths.csv"), *options, "--out", str(tmp_path / "out")])
    assert json.loads(capsys.readouterr().out)["method"] == method
    assert (tmp_path / "out" / "figures" / f"lengths-{figure}.svg").exists()
