import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares, minimize
from scipy.special import expit

from instar.cli import main
from instar.data_poor import csa_model, csa_simulation
from instar.data_poor.csa import catch_survey_analysis
from instar.data_poor.csa_model import STAGES, CatchSurvey
from instar.examples import example_folder
from instar.inputs.problems import InputError

CRAB = example_folder("blue-king-crab")
OPTIONS = {"natural_mortality": 0.3, "moult_probability": 0.63}


@pytest.fixture
def crab():
    return pd.read_csv(CRAB / "st_matthew.csv").rename(columns={"catch_millions": "catch"})


def arrays(frame, stages=3, **options):
    indices = frame[list(STAGES[-stages:])].to_numpy().T
    return CatchSurvey(
        indices, frame["catch"].to_numpy(), 0.3, frame["catch_timing"].fillna(0).to_numpy(), 0.63, **options
    )


def quantity(results, name):
    return results.tables["quantities"].query("quantity == @name").set_index("year")


def known_stock():
    """A plain loop in absolute numbers, with M and timing by year and a closure."""
    random = np.random.default_rng(1)
    young, mortality, timing = (
        random.uniform(50, 200, 15),
        random.uniform(0.1, 0.5, 15),
        random.uniform(0, 1, 15),
    )
    rates = np.where(np.arange(15) == 6, 0, random.uniform(0.1, 0.5, 15))
    recruits, older, rows = 60.0, 90.0, []
    for t in range(15):
        catch = rates[t] * (recruits + older) * np.exp(-mortality[t] * timing[t])
        rows.append(
            (2000 + t, 0.02 * 0.5 * young[t], 0.02 * 0.8 * recruits, 0.02 * older, catch, recruits + older)
        )
        recruits, older = (
            0.7 * young[t] * np.exp(-0.4),
            (recruits + older) * np.exp(-mortality[t]) * (1 - rates[t]),
        )
    frame = pd.DataFrame(rows, columns=["year", *STAGES, "catch", "legal"])
    return frame.assign(
        natural_mortality=mortality, catch_timing=timing, pre_recruit_mortality=0.4, rate=rates
    )


@pytest.mark.parametrize("stages", [2, 3])
@pytest.mark.parametrize("unsurveyed", [[], [8]])
def test_a_known_stock_is_recovered(stages, unsurveyed):
    stock = known_stock()
    stock.loc[unsurveyed, list(STAGES)] = np.nan
    results = catch_survey_analysis(
        stock[::-1], stages=stages, moult_probability=0.7, recruit_catchability=0.8, offset=0
    )
    assert results.summaries["csa"]["converged"]
    assert results.summaries["csa"]["q"] == pytest.approx(0.02)
    assert results.summaries["csa"]["theta"] == (pytest.approx(0.5) if stages == 3 else None)
    np.testing.assert_allclose(quantity(results, "legal")["estimate"], stock["legal"], rtol=1e-6)
    np.testing.assert_allclose(
        quantity(results, "fishing_mortality")["estimate"], -np.log1p(-stock["rate"]), rtol=1e-6
    )


def test_estimates_and_standard_errors_agree_with_scipy(crab):
    data = arrays(crab, weights=np.array([0.5, 2.0, 1.0]), recruit_catchability=0.9)

    def project(values):
        q, theta, recruits, older, *young = values
        rows = []
        for t, index in enumerate([*young, data.indices[0, -1]]):
            rows.append((index, recruits, older))
            older = (recruits / 0.9 + older) * np.exp(-0.3) - q * data.catch[t] * np.exp(
                -0.3 * (1 - data.catch_timing[t])
            )
            recruits = 0.63 * index * 0.9 / theta * np.exp(-0.3)
        return np.array(rows).T

    def residuals(values):
        return (
            data.weights[:, None]
            * np.log((data.indices + 0.001) / np.maximum(project(values) + 0.001, 1e-12))
        ).ravel()

    def mature(values):
        return (project(values) / values[0] / np.array([[values[1]], [0.9], [1]])).sum(axis=0)

    peer = least_squares(residuals, [0.3, 0.6, 1, 1, *data.indices[0, :-1]], ftol=1e-14, xtol=1e-14)
    covariance = np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / 48
    slopes = np.array(
        [(mature(peer.x + step) - mature(peer.x)) / 1e-7 for step in 1e-7 * np.eye(len(peer.x))]
    )
    ours = csa_model.fit(data)
    errors = csa_model.standard_errors(data, ours)
    np.testing.assert_allclose([ours.q, ours.theta, ours.ssq], [*peer.x[:2], 2 * peer.cost], rtol=1e-5)
    np.testing.assert_allclose([errors["q"], errors["theta"]], np.sqrt(np.diag(covariance))[:2], rtol=1e-4)
    np.testing.assert_allclose(
        errors["mature"][:-1], np.sqrt(np.diag(slopes.T @ covariance @ slopes))[:-1], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("stock", "moult", "stages", "expected"),
    [
        ("st_matthew", 0.63, 3, (1.1699, 0.6039, 10.8822, 48)),
        ("st_matthew", 0.63, 2, (1.2794, None, 4.6044, 24)),
        ("pribilof", 0.75, 3, (0.9849, 0.8126, 46.9243, 54)),
        ("pribilof", 0.75, 2, (1.1313, None, 5.4402, 27)),
    ],
)
def test_blue_king_crab_from_the_command_line(capsys, stock, moult, stages, expected):
    options = f"--stages {stages} --natural-mortality 0.3 --moult-probability {moult} --json"
    with pytest.raises(SystemExit, match="0"):
        main(["csa", str(CRAB / f"{stock}.csv"), *options.split()])
    figures = json.loads(capsys.readouterr().out)
    assert [figures[key] for key in ("q", "theta", "ssq", "df")] == [
        value and pytest.approx(value, rel=1e-3) for value in expected
    ]


def test_northern_shrimp(cases):
    folder = cases / "northern-shrimp-csa"
    options = {"natural_mortality": 0.25, "catch_timing": 0.5, "recruit_catchability": 0.9, "offset": 0}
    results = catch_survey_analysis(folder / "survey_catch.csv", **options)
    expected = pd.read_csv(folder / "expected.csv").query("settings.str.startswith('converged')")
    for theirs, ours in {
        "recruits": "recruits",
        "post_recruits": "post_recruits",
        "F": "fishing_mortality",
    }.items():
        values = expected[expected["quantity"].str.startswith(f"{theirs}[")]["value"]
        np.testing.assert_allclose(quantity(results, ours)["estimate"][: len(values)], values, rtol=1e-3)


def test_residual_analysis_repeats_table_2(crab):
    tests = catch_survey_analysis(crab, first_year=1980, last_year=1997, **OPTIONS).tables[
        "csa_residual_tests"
    ]
    for test, published in {
        "correlation": [0.702, 0.588, 0.613],
        "lagged correlation": [-0.585, -0.407, -0.380],
    }.items():
        np.testing.assert_allclose(tests[tests["test"] == test]["statistic"], published, atol=0.005)


def test_moult_probability_is_confounded_with_theta_alone(crab):
    results = catch_survey_analysis(crab, **OPTIONS)
    table, summary = results.tables["csa_sensitivities"], results.summaries["csa"]
    moult = table.query("input == 'moult_probability'")
    np.testing.assert_allclose(moult["theta"], summary["theta"] * moult["multiplier"], rtol=1e-5)
    np.testing.assert_allclose(moult["q"], summary["q"], rtol=1e-5)
    assert (table.query("input == 'theta' and multiplier != 1")["ssq_increase"] > 0.01).all()


def test_the_bootstrap_meets_the_delta_method_when_errors_are_small(crab):
    data = arrays(crab, weights=np.array([0.5, 2.0, 1.0]))
    estimate = csa_model.fit(data)
    fits = csa_simulation.bootstrap(data, estimate, 600, seed=1, sd=estimate.residual_sd / 20)
    errors = csa_model.standard_errors(data, estimate)
    np.testing.assert_allclose(20 * fits.mature.std(axis=0), errors["mature"], rtol=0.12)
    np.testing.assert_array_equal(
        fits.q[:20], csa_simulation.bootstrap(data, estimate, 20, 1, estimate.residual_sd / 20).q
    )


def test_simulated_errors_have_the_stated_moments(crab):
    data, random = arrays(crab), np.random.default_rng(1)
    truth = csa_model.fit(data)
    ratios = (
        csa_simulation.simulate(data, truth, 2000, random, observation_sd=0.5, correlation=0.4)[0].indices
        / truth.fitted
    )
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(
        np.cov(np.log(ratios).swapaxes(0, 1).reshape(3, -1)), 0.1 + 0.15 * np.eye(3), atol=0.01
    )
    legal = csa_simulation.simulate(data, truth, 2000, random, observation_sd=0, process_sd=0.05)[1]
    np.testing.assert_allclose(legal.mean(axis=0), truth.legal, rtol=0.02)


def test_units_do_not_matter(crab):
    data = arrays(crab)
    scaled = csa_model.fit(replace(data, indices=data.indices * 1e-3, offset=1e-6, catch=data.catch * 1e9))
    np.testing.assert_allclose(scaled.legal, csa_model.fit(data).legal * 1e9, rtol=1e-5)


@pytest.mark.parametrize(
    ("row", "column", "value", "complaint"),
    [
        (10, "catch", 302, "row 12, column 'catch': found 302, more than any stock"),
        (4, "catch", 193.6, "row 6, column 'catch': found 193.6, more than any stock"),
        (25, "catch", 50, "row 27, column 'catch': found 50, more than any stock"),
        (3, "catch", np.nan, "row 5, column 'catch'.*Write 0"),
        (3, "catch_timing", np.nan, "row 5, column 'catch_timing'"),
        (3, "recruits", -1, "row 5, column 'recruits'"),
        (3, "year", 1980, "(?s)row 5: it has the same year as row 4.*row 6, column 'year'.*1981 is missing"),
        (25, "recruits", np.nan, "row 27: the last year"),
    ],
)
def test_bad_data_are_refused_by_row(crab, row, column, value, complaint):
    crab.loc[25, "catch_timing"] = 0.178
    crab.loc[row, column] = value
    with pytest.raises(InputError, match=complaint):
        catch_survey_analysis(crab, **OPTIONS)


def test_a_smaller_excess_of_catch_is_warned_of(crab):
    crab.loc[4, "catch"] *= 4
    findings = catch_survey_analysis(crab, **OPTIONS).summaries["csa"]["findings"]
    assert any(finding["message"].startswith("The catch of 1982 is") for finding in findings)


def test_empty_surveys_neither_condemn_a_catch_nor_stop_the_bootstrap(crab):
    crab.loc[[6, 7], "post_recruits"] = 0
    summary = catch_survey_analysis(crab, bootstrap=20, **OPTIONS).summaries["csa"]
    assert summary["bootstrap"]["converged"] == 20


def test_bad_options_are_all_reported_at_once(crab):
    with pytest.raises(InputError) as caught:
        catch_survey_analysis(crab, moult_probability=63, offset=float("nan"), bootstrap=10**9)
    places = {problem.place for problem in caught.value.problems}
    assert places == {"--moult-probability", "--offset", "--bootstrap", "--natural-mortality"}


def test_catches_that_leave_no_mark_do_not_converge(crab, tmp_path):
    with pytest.raises(SystemExit, match="3"):
        main(
            [
                "csa",
                str(CRAB / "st_matthew.csv"),
                "--stages",
                "2",
                "--natural-mortality",
                "2",
                "--out",
                str(tmp_path),
            ]
        )
    assert "q ran to zero" in (tmp_path / "report.html").read_text("utf-8")


def simulated_tags():
    random = np.random.default_rng(2)
    lengths = random.uniform(95, 140, 300)
    return pd.DataFrame(
        {"release_length": lengths, "moulted": 1 * (random.random(300) < expit((118 - lengths) / 8))}
    )


def test_moult_probability_from_tags(crab):
    tags = simulated_tags()
    options = {"natural_mortality": 0.3, "pre_recruit_sizes": (105, 119)}
    ours = catch_survey_analysis(crab, tags=tags, **options).summaries["csa"]["moult_probability"]
    sign, centred = 2 * tags["moulted"] - 1, (tags["release_length"] - 112) / 7
    level, slope = minimize(lambda p: -np.log(expit(sign * (p[0] + p[1] * centred))).sum(), [0, 0]).x
    assert ours == pytest.approx(expit(level + slope * np.linspace(-1, 1, 20001)).mean(), abs=1e-4)

    # The same animals as raw returns, a third of them out for two years, with two that cannot be judged.
    late, moulted = np.arange(300) % 3 == 0, tags.pop("moulted") == 1
    tags["recapture_length"] = tags["release_length"] + np.where(moulted | late, 14, 1)
    tags["years_at_liberty"], tags["shell"] = np.where(late, 2.2, 1.1), np.where(moulted, "old", "new")
    tags.loc[300], tags.loc[301] = [100, 105, 1.1, "new"], [100, 100, 0.3, "new"]
    summary = catch_survey_analysis(crab, tags=tags, moult_increments=(3, 7, 20), **options).summaries["csa"]
    assert summary["moult_probability"] == pytest.approx(ours)
    assert sum("left out 1 tags" in finding["message"] for finding in summary["findings"]) == 2

    with pytest.raises(InputError, match="must overlap"):
        catch_survey_analysis(crab, tags=tags.assign(moulted=tags["release_length"] < 118), **options)


def test_the_report_has_every_chapter(tmp_path):
    simulated_tags().to_csv(tmp_path / "tags.csv")
    options = "--natural-mortality 0.3 --pre-recruit-sizes 105 119 --bootstrap 20 --monte-carlo 20"
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "csa",
                str(CRAB / "st_matthew.csv"),
                *options.split(),
                "--tags",
                str(tmp_path / "tags.csv"),
                "--out",
                str(tmp_path / "out"),
            ]
        )
    drawn = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    assert drawn >= {"csa-abundance", "csa-residuals", "csa-moulting", "csa-sensitivities", "csa-monte-carlo"}
