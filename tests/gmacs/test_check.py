"""The import beside GMACS's own results."""

import shutil

import pytest
from gmacs.gmacs_files import write
from gmacs.made_up import Row, Stock
from gmacs.plain_loops import Loops
from gmacs.stored_runs import write_output
from gmacs.test_import import command
from gmacs.test_reading import edit

from instar.gmacs.importer import convert
from instar.gmacs_check.check import check_import
from instar.gmacs_check.likelihood import components
from instar.inputs.problems import refuse


def stored(folder, objective=None, **settings):
    stock = Stock(growth_data=1, **settings)
    write(stock, folder)
    write_output(stock, folder, objective)
    return folder


@pytest.mark.parametrize(
    "settings",
    [
        {"growth_data": 1, "multiplier": Row(1.2), "effort": True, "weights": (2, 1, 3, 1)},
        {"growth_data": 4, "likelihood": 6, "sexes": 2},
        {"growth_data": 3, "likelihood": 5},
        {"version": 45, "likelihood": 7, "maturities": 2, "terminal_moult": 2, "maturity_data": True},
    ],
)
def test_components_have_gmacs_s_constants(tmp_path, settings):
    stock = Stock(**settings)
    found, loops = components(convert(write(stock, tmp_path))), Loops(stock)

    def total(*kinds):
        return sum(value for name, value in found.items() if name.startswith(kinds))

    assert total("catch") == pytest.approx(loops.catch_likelihood())
    # The loops leave out the Dirichlet likelihoods' offset of 1e-10, which tells in nearly empty classes.
    assert total("composition") == pytest.approx(loops.composition_likelihood(), abs=1e-3)
    assert total("tags", "moult") == pytest.approx(loops.growth_likelihood())
    assert total("maturity") == pytest.approx(loops.maturity_likelihood())


def test_the_command_shows_agreement_in_json_and_on_a_page_that_escapes_text(tmp_path, capsys):
    folder = stored(tmp_path / "gmacs")
    edit(folder / "gmacs.dat", "Made_up", "<b>Made_up")
    check = command(capsys, folder, "--out", tmp_path / "model")[1]["check"]
    assert (check["outcome"], check["parameters_from"], len(check["biomass"])) == ("agree", "gmacs.par", 8)
    page = (tmp_path / "model" / "import-check.html").read_text(encoding="utf-8")
    assert "agree on" in page and "&lt;b&gt;Made up" in page and "<b>Made" not in page
    assert "results.nc" not in page
    assert command(capsys, folder, "--out", tmp_path / "model", "--no-check")[1]["check"] is None


def test_results_from_other_inputs_do_not_agree(tmp_path):
    edit(stored(tmp_path) / "a.dat", "1 0.2 0.0 0.5 0.3", "1 0.2 0.0 0.52 0.28")
    check = check_import(tmp_path)
    assert check.outcome == "differ"
    assert "DIFFER in mature biomass" in check.verdict


def test_reference_points_that_cannot_be_worked_out_do_not_agree(tmp_path, monkeypatch, capsys):
    def refused(model):
        raise refuse("advice", "there is no such rate")

    monkeypatch.setattr("instar.gmacs_check.reference_points.reference_points", refused)
    with (stored(tmp_path / "gmacs") / "Gmacsall.out").open("a", encoding="utf-8") as output:
        output.write("\nBMSY : 177\n")
    check = command(capsys, tmp_path / "gmacs", "--out", tmp_path / "model")[1]["check"]
    assert check["outcome"] == "advice differs"
    assert "no such rate" in " ".join(check["remarks"])


def test_catches_that_the_stored_run_did_not_have_are_named(tmp_path):
    rows = Stock().catches[0]
    table = [
        f"1 {row[0]} Pot 2 Male {row[4] * (2 if row[0] == 2003 else 1):.4f} 0.2 Retained Numbers 1 0 0.2 200 0.1"
        for row in rows
    ]
    with (stored(tmp_path) / "Gmacsall.out").open("a", encoding="utf-8") as output:
        output.write("\nSeries Year Fleet Season Sex Catch CV Type Units Mult Effort HM Predicted Residual\n")
        output.write("\n".join(table))
    assert check_import(tmp_path).remarks[0].endswith("other inputs: catch series 1 differs in 2003.")


def test_a_parameter_file_alone_is_checked_by_its_objective(tmp_path):
    (stored(tmp_path, objective=100.0) / "Gmacsall.out").unlink()
    check = check_import(tmp_path)
    assert (check.outcome, [pair.name for pair in check.likelihood]) == ("differ", ["total"])


def test_parameters_that_do_not_fit_the_inputs_give_no_verdict_of_agreement(tmp_path):
    edit(stored(tmp_path) / "gmacs.par", "7.2", "7.2 7.2")
    check = check_import(tmp_path)
    assert check.outcome == "not checked"
    assert "1 more values" in " ".join(check.remarks)


def test_st_matthew_of_2024_has_the_objective_of_its_parameter_file(cases):
    (total,) = check_import(cases / "more-crab" / "st-matthew-2024").likelihood
    assert total.instar == pytest.approx(-410.266839, abs=1e-4)


def test_western_golden_king_crab_is_reproduced_with_its_gross_bycatch(cases):
    check = check_import(cases / "more-crab" / "golden-west")
    assert max(abs(pair.difference) for pair in check.likelihood) < 1e-3
    assert max(abs(pair.difference) for pair in check.biomass) < 1e-6
    target = check.reference_points[0]
    assert (target.gmacs, target.instar) == pytest.approx((5071.17, 5071.17), abs=0.01)
    assert "misses a catch grossly. For GF_Bycatch in 1996" in check.remarks[0]


def test_snow_crab_is_reproduced_from_its_output_when_its_parameter_file_is_of_another_run(cases, tmp_path):
    folder = shutil.copytree(cases / "more-crab" / "snow", tmp_path / "snow", copy_function=shutil.copyfile)
    edit(folder / "gmacs.par", "-26505.42", "-26400.42")
    # Without them no reference points are worked out, which keeps this quick.
    edit(folder / "Gmacsall.out", "BMSY : 177", "unknown : 177")
    check = check_import(folder)
    assert (check.outcome, check.parameters_from, len(check.likelihood)) == ("agree", "Gmacsall.out", 29)
    assert "different runs" in check.remarks[0]


@pytest.mark.parametrize(("case", "parameters"), [("golden-two-sex", 277), ("golden-east-2026", 159)])
def test_the_newest_published_folders_import(cases, case, parameters):
    assert len(convert(cases / "more-crab" / case).model.parameters) == parameters
