"""Mistakes in a model file or its tables are all reported at once, each with its place."""

# ruff: noqa: E501

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import instar

EXAMPLE = Path(instar.__file__).parent / "examples" / "lobster"
CATCH_1950 = "1950,autumn_winter,"

# The file, the text to change, what it becomes, and what the message must say.
MISTAKES = [
    ("model.toml", "discard_mortality", "discard_mortalty", ["fleets.legal.discard_mortalty", "Did you mean 'discard_mortality'"]),
    ("model.toml", "[fishing]", "[fishng]", ["key 'fishng'", "Did you mean 'fishing'"]),
    ("model.toml", '"double_normal"', '"double_nromal"', ["parameters.selectivity", "Did you mean 'double_normal'"]),
    ("model.toml", "{ start = 7e6 }", "{ strat = 7e6 }", ["recruitment.mean.strat", "Did you mean 'start'"]),
    ("model.toml", "{ start = 7e6 }", '"7e6"', ["recruitment.mean", "'7e6'"]),
    ("model.toml", "{ start = 7e6 }", "-3", ["recruitment.mean", "found -3", "above 0"]),
    ("model.toml", "start = 55,", "start = 155,", ["maturation.probability.size_50.start", "found 155", "30 to 90"]),
    ("model.toml", "[30, 90]", "[90, 30]", ["maturation.probability.size_50", "lower bound"]),
    ("model.toml", "discard_mortality = 0.1", "discard_mortality = 10", ["discard_mortality", "from 0 to 1"]),
    ("model.toml", "peak = { male = 54, female = 60 }", "peak = { male = 54 }", ["selectivity.peak", "no value for category immature_female"]),
    ("model.toml", '"1993-"', '"1990-"', ["selectivity.left.1990-", "already gives a value for year 1990"]),
    ("model.toml", '"1993-"', '"1995-"', ["selectivity.left", "no value for year 1993"]),
    ("model.toml", '"1977-1994"', '"1977-2010"', ["recruitment.deviations.years", "outside"]),
    ("model.toml", 'fleet = "legal"\npart = "retained"', 'fleet = "legl"', ["data.cpue.fleet", "Did you mean 'legal'"]),
    ("model.toml", 'part = "total"', "", ["data.lengths.part", "discards"]),
    ("model.toml", "simulated_cpue.csv", "cpue.csv", ["cpue.csv"]),
    ("model.toml", "[fishing]", "[parameters.spare]\nstart = 1\n[fishing]", ["parameters.spare", "nothing in the model refers to it"]),
    ("model.toml", "right = 9999", 'right = "selectivity"', ["refers to itself"]),
    ("model.toml", 'form = "logistic", falling = true, size_50 = { start = 60, bounds = [40, 90], phase = 2 }, width = 2', 'form = "step", size = { start = 60 }', ["cannot be estimated", "logistic"]),
    ("model.toml", '"growth", ', "", ["key 'growth'", "no season has a 'growth' step"]),
    ("model.toml", "count = 31", "count = 31000000", ["population.sizes.count", "500"]),
    ("model.toml", "format = 2", "format = 3", ["key 'format'", "reads formats 1 to 2"]),
    ("model.toml", "minimum_size = { male = 54, female = 60 }", "minimum_size = 540", ["fleets.legal", "can keep no animal"]),
    ("catch.csv", CATCH_1950, CATCH_1950 + "-", ["catch.csv, row 12, column 'commercial'", "at least 0"]),
    ("catch.csv", CATCH_1950, "1949,autumn_winter,", ["catch.csv, row 12", "row 10 has the same"]),
    ("catch.csv", CATCH_1950, "1850,autumn_winter,", ["catch.csv, row 12, column 'year'", "1945 to 1996"]),
    ("catch.csv", CATCH_1950, "1950,autum_winter,", ["catch.csv, row 12, column 'season'", "Did you mean 'autumn_winter'"]),
    ("model.toml", "first = 1945", "first = 1940", ["has no catch for 1940-1944"]),
    ("simulated_cpue.csv", "1980,autumn", "1979,autumn", ["simulated_cpue.csv, row 4", "as row 2"]),
    ("simulated_cpue.csv", "1980,autumn", "2005,autumn", ["simulated_cpue.csv, row 4, column 'year'"]),
    ("simulated_cpue.csv", "year,season", "year,period", ["data.cpue", "several seasons"]),
    ("simulated_cpue.csv", ",sd", ",se", ["data.cpue", "'sd' or 'cv'"]),
    ("simulated_lengths.csv", "1984,autumn_winter,male", "1984,autumn_winter,mail", ["row 2, column 'category'", "Did you mean 'male'"]),
    ("simulated_lengths.csv", "1984,autumn_winter,male", "1983,autumn_winter,male," + "0," * 30 + "0\n1984,autumn_winter,male", ["simulated_lengths.csv, row 2", "no animals"]),
    ("simulated_settlement.csv", "1992,", "1996,", ["simulated_settlement.csv, row 14", "1943 to 1994"]),
    ("simulated_tags.csv", "recapture_size\n", "recapture_size\nmale,1992,spring_summer,1992,autumn_winter,50,52\n", ["simulated_tags.csv, row 2", "no growth between"]),
]  # fmt: skip


def spoil(folder, *mistakes):
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    for name, old, new, _ in mistakes:
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new, -1 if old == '"growth", ' else 1))
    return folder


def complaint(folder):
    with pytest.raises(instar.InputError) as caught:
        instar.load_model(folder)
    return caught.value


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: mistake[3][0])
def test_a_mistake_is_named(tmp_path, mistake):
    message = str(complaint(spoil(tmp_path, mistake)))
    assert all(words in message for words in mistake[3]), message


def test_mistakes_in_several_files_come_at_once(tmp_path):
    mistakes = [MISTAKES[position] for position in (0, 1, 6, 23, 28, 32, 34, 35)]
    error = complaint(spoil(tmp_path, *mistakes))
    assert all(words in str(error) for mistake in mistakes for words in mistake[3]), str(error)
    assert len(error.problems) == len(mistakes), str(error)


def test_data_that_no_likelihood_would_use_are_refused():
    with pytest.raises(instar.InputError, match=r"data\.tags.*no likelihood would use"):
        instar.load_model(EXAMPLE).changed(
            {"growth": {"matrix": [[float(i == j) for j in range(31)] for i in range(31)]}}
        )


def test_a_misspelt_optional_column_is_pointed_out(tmp_path):
    spoil(
        tmp_path,
        ("simulated_settlement.csv", ",sd", ",sd,wieght", []),
        ("simulated_settlement.csv", "0.3\n", "0.3,2\n", []),
    )
    path = tmp_path / "simulated_settlement.csv"
    path.write_text(path.read_text().replace("0.3\n", "0.3,1\n"))
    assert "Did you mean 'weight'" in " ".join(map(str, instar.load_model(tmp_path).notes))


def test_the_command_gives_status_2_and_leaves_earlier_results_alone(tmp_path):
    folder, earlier = spoil(tmp_path / "stock", MISTAKES[0], MISTAKES[23]), tmp_path / "out" / "report.html"
    earlier.parent.mkdir()
    earlier.write_text("earlier")
    command = [sys.executable, "-m", "instar", "fit", folder / "model.toml", "--out", earlier.parent]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "discard_mortalty" in done.stderr and "catch.csv, row 12" in done.stderr
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "earlier"
