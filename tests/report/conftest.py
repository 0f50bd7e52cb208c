"""Made-up results in the shape of a fit's, at sizes that would be slow to fit."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from instar.results import Results


def cross(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def made_up_fit(
    areas=("",), groups=("male", "female"), seasons=("",), classes=20, sampled=10, fleet="pots", series=2
):
    rng = np.random.default_rng(0)
    years, edges = range(1980, 2020), np.linspace(40, 120, classes + 1)
    sizes = (edges[1:] + edges[:-1]) / 2

    def with_interval(table, centre):
        return table.assign(lower=0.8 * table[centre], upper=1.25 * table[centre])

    names = {"spawning_biomass": 9000, "recruitment": 3e7, "exploitation_rate": 0.3, "depletion": 1}
    quantities = cross(quantity=names, area=["all", *areas[: len(areas) * (len(areas) > 1)]], year=years)
    quantities["estimate"] = quantities.quantity.map(names) * np.exp((1980 - quantities.year) / 40)
    quantities.loc[len(quantities)] = ["unfished_spawning_biomass", "all", np.nan, 9000]
    quantities = with_interval(quantities, "estimate").assign(se=0.1, unit="t")

    observations = cross(
        data=[f"{fleet} {i}" for i in range(series)], area=areas, year=years[20:], season=seasons
    )
    observations = observations.assign(
        type="index", group="", size=np.nan, unit="kg/pot", row=observations.index
    )
    observations["residual"] = rng.normal(size=len(observations))
    observations["predicted"] = np.exp((1980 - observations.year) / 40)
    observations["observed"] = observations.predicted * np.exp(0.1 * observations.residual)

    samples = cross(year=years[::-1], season=seasons, area=areas).head(sampled).reset_index(names="sample")
    lengths = samples.merge(cross(group=groups, size_lower=edges[:-1]), how="cross")
    shape = np.exp(-(((lengths.size_lower - 75) / 15) ** 2))
    lengths = lengths.assign(
        data=f"{fleet} sizes", size_upper=lengths.size_lower + 80 / classes, sample_size=200.0
    )
    lengths["predicted"] = shape / shape.groupby(lengths["sample"]).transform("sum")
    lengths["observed"] = rng.poisson(200 * lengths.predicted) / 200
    lengths["residual"] = (lengths.observed - lengths.predicted) / np.sqrt(lengths.predicted / 200)

    tags = cross(data=["growth", "moves"], group=groups, release_size=rng.uniform(50, 90, 60))
    tags["type"] = np.where(tags.data == "growth", "tag_increments", "tag_movement")
    tags = tags.assign(
        area="", years_at_liberty=rng.uniform(0.5, 3, len(tags)), residual=rng.normal(size=len(tags))
    )
    tags["predicted"] = tags.years_at_liberty * (120 - tags.release_size) / 10
    tags["observed"] = tags.predicted + tags.residual

    curves = pd.concat(
        [
            cross(curve=["selectivity"], fleet=[fleet], area=[""], group=groups, season=seasons, size=sizes),
            cross(
                curve=["increment", "maturity"], fleet=[""], area=areas, group=groups, season=[""], size=sizes
            ),
        ],
        ignore_index=True,
    ).assign(years="")
    curves["value"] = 1 / (
        1 + np.exp((rng.uniform(60, 80, len(curves) // classes).repeat(classes) - curves["size"]) / 5)
    )

    catches = cross(fleet=[fleet], year=years, season=seasons, area=areas)
    catches = catches.assign(
        requested=50.0, retained=50.0, dead=55.0, rate=0.2, capped=catches.index == 3, unit="t"
    )
    parameters = pd.DataFrame({"name": [f"{fleet}.q", "m", "h", *(f"recruitment[{year}]" for year in years)]})
    parameters = with_interval(parameters.assign(estimate=rng.normal(size=43), se=0.1, start=0.0), "estimate")
    parameters = parameters.assign(
        lower_bound=-np.inf, upper_bound=9.0, phase=1, scale="log", prior="", gradient=1e-8
    )
    parameters["status"] = ["estimated", "at upper bound", "fixed", *["estimated"] * 40]
    parameters["kind"] = ["parameter"] * 3 + ["deviation"] * 40
    likelihood = cross(
        component=observations.data.unique(), kind=["data"], observations=[20], weight=[1.0], value=[9.87]
    )
    status = {
        "quantity": "spawning_biomass",
        "year": 2019,
        "estimate": 3394.7,
        "lower": 2715.8,
        "upper": 4243.4,
    }
    status |= {
        "depletion": 0.377,
        "depletion_lower": 0.302,
        "depletion_upper": 0.471,
        "exploitation_rate": 0.113,
    }
    summary = {
        "converged": True,
        "objective": 123.456,
        "max_gradient": 1e-8,
        "n_parameters": 42,
        "findings": [
            {"level": "warning", "message": f"{fleet}: m is at its upper bound.", "advice": "Fix it."}
        ],
        "simulated": "Every number is made up.",
        "description": fleet,
        "units": {"size": "mm", "weight": "t"},
        "first_year": 1980,
        "last_year": 2019,
        "status": status,
        "notes": [],
    }
    labels = {"year": list(years), "area": list(areas), "category": list(groups), "size": sizes}
    arrays = {
        "numbers": xr.DataArray(rng.uniform(1e5, 2e5, [len(v) for v in labels.values()]), labels),
        "covariance": xr.DataArray(
            [[4.0, -1.5], [-1.5, 1]], {"parameter": ["q", "m"], "other_parameter": ["q", "m"]}
        ),
    }
    tables = {"quantities": quantities, "observations": with_interval(observations, "observed"), "tags": tags}
    tables |= {"compositions": lengths, "curves": curves, "catches": catches}
    return Results(
        fleet, {"fit": summary}, tables | {"parameters": parameters, "likelihood": likelihood}, arrays
    )


@pytest.fixture(scope="session")
def make_fit():
    return made_up_fit


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with sync_api.sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        try:
            chromium = playwright.chromium.launch(executable_path=path)
        except sync_api.Error:
            pytest.skip("Chromium is not installed")
        yield chromium
        chromium.close()
