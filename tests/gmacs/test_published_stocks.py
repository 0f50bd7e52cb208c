"""The two published assessments at GMACS's own estimates, which needs no fit."""

import numpy as np
import pandas as pd
import pytest

from instar.gmacs.importer import convert

HALF_LN_2PI = 0.5 * np.log(2 * np.pi)


def parameter_file(expected, fleets, joined_series):
    """GMACS's estimates in its own order, with the placeholders that their table leaves out."""
    rows = pd.read_csv(expected / "parameters.csv")

    def values(name):
        return list(rows.estimate[rows.parameter == name])

    def by_fleet(name):
        chosen = rows[rows.parameter == name]
        return [value for fleet in fleets for value in list(chosen.estimate[chosen.fleet == fleet]) or [0]]

    leading = list(rows.estimate[: (rows.parameter == "log_mean_f").argmax()])
    fishing = ("log_mean_f", "log_f_deviation", "log_female_f_ratio", "log_female_f_deviation")
    recruits = values("recruitment_deviation")
    recruits += values("logit_male_share") or [0] * len(recruits)
    indices = values("catchability") + values("log_extra_cv")
    every = leading + [value for name in fishing for value in by_fleet(name)] + recruits
    return " ".join(map(str, every + [0] * joined_series + indices + [0]))


@pytest.mark.parametrize(
    ("case", "fleets", "joined_series"),
    [
        ("smbkc", ["Pot_Fishery", "Trawl_Bycatch", "Fixed_bycatch", "NMFS_Trawl", "ADFG_Pot"], 3),
        (
            "bbrkc",
            ["Pot_Fishery", "Trawl_Bycatch", "Bairdi_Fishery_Bycatch", "Fixed_Gear", "NMFS", "BSFRF"],
            8,
        ),
    ],
)
def test_at_its_estimates_the_model_gives_what_gmacs_gives(cases, tmp_path, case, fleets, joined_series):
    expected, pin = cases / case / "expected", tmp_path / "gmacs.par"
    pin.write_text(parameter_file(expected, fleets, joined_series), encoding="utf-8")
    model = convert(cases / case / "gmacs" / "gmacs.dat", pin).model
    run = model.run()

    biomass = pd.read_csv(expected / "mature_male_biomass.csv").mmb
    np.testing.assert_allclose(run.series()["mature_male_biomass"][:-1, 0], biomass, rtol=1e-6)
    numbers = pd.read_csv(expected / "numbers_at_size.csv")
    cells = (numbers.year - numbers.year.min(), 0, (numbers.sex == "female") * 1, numbers.size_class - 1)
    np.testing.assert_allclose(run.history.start[cells], numbers.numbers, rtol=1e-6, atol=1e-3)

    # GMACS leaves ½ ln 2π out of each index value and each bin.
    ours, costs = dict.fromkeys(("catch", "index", "composition"), 0.0), run.costs()
    for name, dataset in model.datasets.items():
        terms = {"index": len(dataset.years), "composition": np.sum(dataset.reported)}.get(dataset.type, 0)
        ours[dataset.type.replace("effort", "catch")] += costs["data", name].sum() - terms * HALF_LN_2PI
    theirs = pd.read_csv(expected / "likelihood.csv").groupby("component").weighted_value.sum()
    assert ours["catch"] == pytest.approx(theirs["catch"], abs=1e-4)
    assert ours["index"] == pytest.approx(theirs["index"], abs=1e-4)
    assert ours["composition"] == pytest.approx(theirs["size_composition"], abs=1e-2)
    recruitment = costs["deviations", "recruitment.deviations"].sum()
    assert recruitment == pytest.approx(theirs["recruitment_deviations"], abs=1e-6)
