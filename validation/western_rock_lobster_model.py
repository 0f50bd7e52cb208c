"""The western rock lobster model of de Lestang and Punt, as an Instar model made from the case's tables.

Run: python validation/western_rock_lobster_model.py FOLDER, to write it as files. The case has no licence, so
they must not be passed on.
"""

import sys
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
from comparison import CASES
from scipy import stats

from instar import load_model

CASE = CASES / "western-rock-lobster"
AREAS = [f"{'shallow' if number % 2 else 'deep'}_{number}" for number in range(1, 9)]
STEPS = [f"step_{number}" for number in range(1, 7)]
SEXES = ("female", "male")
ZONES = ("zone_1", "zone_2", "zone_3")
SIZES = np.arange(51, 123, 2)
SIZE_COLUMNS = [str(size) for size in SIZES]
FIRST, LAST, LAST_DEVIATION = 1975, 2022, 2047
ESTIMATED_SHARES = (3, 5, 7)


@cache
def read(name):
    return pd.read_csv(CASE / f"{name}.csv")


def stated(name):
    return float(read("parameters").set_index("name").value[name])


def placed(table):
    """A table with the model's names for its steps and areas, and the kind of each of its fleets."""
    if "fleet" in table:
        table = table.merge(read("fleets"), how="left")
    if "step" in table:
        table = table.assign(season=np.array(STEPS)[table.step - 1])
    return table.assign(area=np.array(AREAS)[table.area - 1]) if "area" in table else table


def by_area(values):
    return {area: float(value) for area, value in zip(AREAS, values, strict=True)}


def by_size(table, labels, value):
    return table.melt(labels, SIZE_COLUMNS, "size", value)


def gear(kind):
    rows = placed(read("gear")).query("kind == @kind")
    rows = rows.assign(years=rows.first_year.astype(str) + "-" + rows.last_year.astype(str))
    tables = {}
    for name in ("selectivity", "legal"):
        patterns = rows.merge(read(f"{name}_patterns"), left_on=f"{name}_pattern", right_on="pattern")
        tables[name] = by_size(patterns, ["years", "season", "area", "sex"], name)
    return tables["selectivity"].merge(tables["legal"])


def growth():
    groups = placed(read("areas")).groupby("growth_group").area.agg(" + ".join)
    table = read("recovered_growth")
    return table.assign(area=table.growth_group.map(groups)).drop(columns="growth_group")


def first_numbers():
    """The stored numbers of 1975 are those after recruitment, which is all of age 1."""
    table = by_size(placed(read("expected_numbers").query("year == @FIRST")), ["area", "sex", "age"], "value")
    return table.assign(value=table.value * (table.age > 1))


def indices():
    """Every catch rate and survey, with the efficiency of its year."""
    table = placed(read("index").merge(read("index_series"))).merge(read("efficiency"), how="left")
    return table.assign(sd=table.cv, efficiency=table.multiplier.fillna(1.0))


def efficiency():
    series = indices().query("kind == 'commercial'")[["area", "season", "creep_series"]].drop_duplicates()
    return series.merge(read("efficiency"))[["year", "season", "area", "multiplier"]]


def area_deviations():
    table = read("recruitment_deviations").assign(area_1=0.0)
    table = table.melt("year", [f"area_{number}" for number in range(1, 9)], "area")
    return placed(table.assign(area=table.area.str[-1].astype(int)))


def tables():
    index, catch, puerulus = indices(), placed(read("catch")), placed(read("puerulus"))
    lengths, survey = placed(read("lengths")), gear("breeding_stock_survey").query("area == 'deep_2'")
    return {
        "weight": read("sizes").melt("size", ["female_kg", "male_kg"], "sex").replace(
            {"female_kg": "female", "male_kg": "male"}
        ),
        "reference_legal": read("sizes")[["size", "reference_legal"]].rename(columns={"reference_legal": "value"}),
        "eggs": placed(read("eggs"))[["area", "size", "eggs"]],
        "whites": placed(read("whites"))[["area", "age", "season"]].assign(value=1),
        "growth": growth(),
        "first_numbers": first_numbers(),
        "area_deviations": area_deviations(),
        "commercial_gear": gear("commercial"),
        "recreational_gear": gear("recreational").query("season == 'step_2'"),
        "survey_gear": survey.query("season == 'step_1'")[["sex", "size", "selectivity", "legal"]],
        "high_grading": placed(read("recovered_high_grading"))[["year", "season", "kept"]],
        "catch": catch[["kind", "year", "season", "area", "catch_kg"]].rename(columns={"catch_kg": "catch"}),
        "efficiency": efficiency(),
        "catch_rates": index.query("kind == 'commercial'")[["year", "season", "area", "value", "sd"]],
        "surveys": index.query("kind != 'commercial'")[["year", "season", "area", "sex", "value", "sd"]],
        "lengths": lengths[["kind", "year", "season", "area", "sex", "sample_size", *SIZE_COLUMNS]],
        "puerulus": puerulus.assign(sd=puerulus.sd / puerulus.value),
    }  # fmt: skip


def virgin_numbers_per_recruit():
    """The source's virgin state for one recruit a year to each area, on axes (that area, area, sex, age, size).

    Its year is not the model's: whites die as reds do, and all the routes act at once.
    """
    areas, by_sex = read("areas"), []
    survival = np.exp(-areas.base_m - stated("extra_m_when_unfished")).to_numpy()[:, None, None]
    moving = np.eye(8)
    for route in read("movement").to_dict("records"):
        moving[[route["to"] - 1, route["from"] - 1], route["from"] - 1] += [route["share"], -route["share"]]
    for sex in SEXES:
        moult = np.zeros((8, len(SIZES), len(SIZES)))
        for area, group in enumerate(areas.growth_group):
            rows = read("recovered_growth").groupby(["growth_group", "sex"]).get_group((group, sex))
            moult[area, (rows["from"] - 51) // 2, (rows["to"] - 51) // 2] = rows.probability
        year = survival * moult @ moult
        means = areas[f"{sex}_recruit_mean_mm"].to_numpy()[:, None]
        below = stats.norm.cdf([-np.inf, *SIZES[1:], np.inf], means, areas.recruit_sd_mm.to_numpy()[:, None])
        # Axes: the area now, the area of recruitment, size.
        first = np.eye(8)[:, :, None] * np.diff(below) / 2
        second = first @ year
        oldest = np.einsum("ab,brs->ars", moving, second @ year) @ np.linalg.inv(np.eye(len(SIZES)) - year)
        by_sex.append([first, second, oldest])
    return np.array(by_sex).transpose(3, 2, 0, 1, 4)


def added(terms):
    return reduce(lambda total, term: {"base": total, "plus": term}, terms)


def virgin_biomass():
    """That biomass as a quantity, which follows the estimates of recruitment."""
    weight = read("sizes")[[f"{sex}_kg" for sex in SEXES]].to_numpy()
    per_recruit = np.einsum("rasyl,ls->ar", virgin_numbers_per_recruit(), weight)
    shares = [{"base": by_area(per_recruit[:, j]), "times": f"share_{j + 1}"} for j in range(8)]
    all_shares = added([f"share_{number}" for number in range(1, 9)])
    return {
        "base": added(shares),
        "times": {"form": "power", "a": "recruitment.mean", "b": -1, "of": all_shares},
    }


def parameters():
    """The estimated shares start from a rough guess. All else here is fixed, as it was in the stored run."""
    shares = {
        f"share_{row.area}": {"start": 0.5, "bounds": np.exp([-7, 0.1]).tolist()}
        if row.area in ESTIMATED_SHARES
        else float(np.exp(row.log_recruit_share))
        for row in read("areas").itertuples()
    }
    white = {"table": "whites", "otherwise": 0}
    red_catchability = stated("red_catchability")
    return shares | {
        "white_mortality": white | {"times": stated("white_m_multiplier") - 1, "plus": 1},
        "colour_catchability": white | {"times": 1 - red_catchability, "plus": red_catchability},
    }


def population():
    return {
        "sizes": {"first": 51, "width": 2, "count": len(SIZES)},
        "ages": {"first": 1, "last": 3},
        "categories": list(SEXES),
        "areas": [
            {"name": name, "groups": f"zone_{zone}"}
            for name, zone in zip(AREAS, read("areas").zone, strict=True)
        ],
        "weight": {"table": "weight"},
        "natural_mortality": {"base": by_area(read("areas").base_m), "times": "white_mortality"},
        "density_dependence": {
            "form": "logistic",
            "extra_mortality": {"base": stated("extra_m_when_unfished"), "times": "white_mortality"},
            "scale": float(np.exp(stated("log_m_inflection"))),
            "ceiling": 1.0,
            "reference": virgin_biomass(),
        },
    }


def seasons():
    after = [[], ["growth"], ["movement"], ["movement"], ["growth"], ["ageing"]]
    return [
        {
            "name": name,
            "length": length,
            "processes": ["recruitment"] * (name == "step_1") + ["mortality", *rest],
        }
        for name, length, rest in zip(STEPS, read("steps").length_years, after, strict=True)
    ]


def movement():
    return [
        {
            "from": AREAS[route["from"] - 1],
            "to": AREAS[route["to"] - 1],
            "probability": {route["season"]: {"age 2": route["share"], "otherwise": 0}, "otherwise": 0},
        }
        for route in placed(read("movement")).to_dict("records")
    ]


def recruitment():
    areas = read("areas")
    shares = {name: f"share_{number}" for number, name in enumerate(AREAS, 1)}
    return {
        "mean": {"start": 5e7, "bounds": np.exp([10, 25]).tolist()},
        "area_share": {"base": shares, "log_ratio": {"table": "area_deviations"}},
        "deviations": {
            "sd": stated("sigma_r"),
            "phase": 2,
            "bias_correction": True,
            "bias_ramp": [1975, 1977, 2017, 2021],
        },
        "size": {
            "form": "normal_distribution",
            "mean": {sex: by_area(areas[f"{sex}_recruit_mean_mm"]) for sex in SEXES},
            "sd": by_area(areas.recruit_sd_mm),
            "tails": "accumulate",
        },
    }


def fleets():
    def gear_in(table):
        return {
            "selectivity": {"table": table, "column": "selectivity"},
            "vulnerability": "colour_catchability",
            "retention": {"table": table, "column": "legal"},
        }

    def fishing(kind):
        catch = {"table": "catch", "where": {"kind": kind}, "missing": "zero"}
        return {"catch": catch, "discard_mortality": stated("discard_mortality")}

    # Monitoring sees the commercial catch before any of it is high-graded.
    monitoring = gear_in("commercial_gear")
    kept = {"table": "high_grading", "column": "kept", "otherwise": 1}
    graded = {
        "selectivity": "fleets.monitoring.selectivity",
        "retention": {"base": "fleets.monitoring.retention", "times": kept},
    }
    shallows = {"areas": [AREAS[0], AREAS[2]], "seasons": "step_2"}
    return {
        "commercial": fishing("commercial") | monitoring | graded,
        "recreational": fishing("recreational") | gear_in("recreational_gear") | shallows,
        "monitoring": monitoring,
        "survey": gear_in("survey_gear"),
    }


def data():
    index = {"type": "index", "part": "retained", "timing": 0.5}
    index |= {"sd_multiplier": "analytic", "sd_multiplier_by": ["area", "season"]}
    index |= {"least_sd_multiplier": stated("minimum_sigma")}
    lengths = {"type": "composition", "table": "lengths", "part": "retained", "at": "before fishing"}
    lengths |= {"groups": "separate", "weight": stated("length_weight")}
    lengths |= {"likelihood": {"form": "multinomial", "offset": 1e-5}}
    efficiency = {"table": "efficiency", "column": "multiplier"}
    return {
        "catch_rates": index | {
            "table": "catch_rates", "fleet": "commercial", "analytic_by": ["area", "season"], "times": efficiency
        },
        "surveys": index | {
            "table": "surveys", "fleet": "survey", "units": "numbers", "catchability": "data.catch_rates.catchability"
        },
        "commercial_lengths": lengths | {"fleet": "monitoring", "where": {"kind": "commercial_monitoring"}},
        "survey_lengths": lengths | {"fleet": "survey", "where": {"kind": "breeding_stock_survey"}},
        "puerulus": {
            "type": "settlement", "table": "puerulus", "lag": 3, "analytic_by": "area",
            "power": by_area(1 / read("areas").puerulus_power),
        },
    }  # fmt: skip


def penalties():
    of, count = "recruitment.deviations", LAST_DEVIATION - FIRST + 1
    return {
        "smooth": {"form": "smoothness", "of": of, "along": "year", "scale": "linear", "weight": 1},
        "sum": {"form": "zero_mean", "of": of, "weight": count**2},
    }


def quantities():
    """Legal biomass is what the gauges leave at the end of each step, and that step's catch."""
    legal = {"seasons": "all", "at": "end", "times": "fleets.monitoring.retention"}
    own = {
        "biomass_over_76": {"seasons": "all", "times": {"table": "reference_legal"}},
        "legal_biomass_left": legal,
        "catch_in_a_step": {"of": "landings", "times": 1 / len(STEPS)},
        "legal_biomass": {"sum": ["legal_biomass_left", "catch_in_a_step"]},
    }
    for zone in ZONES:
        own[f"eggs_{zone}"] = {"of": "egg_production", "areas": zone}
        own[f"harvest_rate_{zone}"] = {"ratio": ["landings", "legal_biomass"], "areas": zone}
    return own


def advice():
    """An illustration: the target and the scenarios are assumed, and are not the fishery's harvest strategy."""

    def catches(multiple):
        return {
            "rule_by_zone": {zone: {"rule": "constant_catch", "times_recent": multiple} for zone in ZONES}
        }

    return {
        "fleets": "commercial",
        "zones": list(ZONES),
        "exploited_biomass": "legal_biomass",
        "target": "spawning_ratio",
        "years": {"recruitment": f"{FIRST}-{LAST}", "fishing": f"{LAST - 2}-{LAST}"},
        "draws": 200,
        "scenarios": {
            "Recent catches": catches(1.0),
            "Half as much again": catches(1.5),
            "Double": catches(2.0),
        },
    }


def lobster_model():
    """The model at rough starting values, with the stored run's 77 parameters."""
    document = {
        "format": 1,
        "name": "Western rock lobster",
        "description": "A working run of the model of de Lestang and Punt, not the published assessment.",
        "years": {"first": FIRST, "last": LAST, "recruits_ahead": LAST_DEVIATION - LAST},
        "units": {"size": "mm", "weight": "kg"},
        "parameters": parameters(),
        "population": population(),
        "seasons": seasons(),
        "growth": {"matrix": {"table": "growth"}},
        "movement": movement(),
        "spawning": {"seasons": "step_2", "fecundity": {"table": "eggs", "column": "eggs"}},
        "recruitment": recruitment(),
        "initial": {"form": "free", "numbers": {"table": "first_numbers"}},
        "fleets": fleets(),
        "data": data(),
        "penalties": penalties(),
        "quantities": quantities(),
        "advice": advice(),
    }
    return load_model(document, tables())


def stored_estimates():
    """By our names. Recruitment and its shares are on their natural scale."""
    estimates = {}
    for name, value in read("expected_estimates")[["name", "estimate"]].to_numpy():
        if name.startswith("deviation"):
            estimates[name.replace("deviation", "recruitment.deviations")] = value
        else:
            estimates[f"share_{name[-2]}" if "share" in name else "recruitment.mean"] = float(np.exp(value))
    return estimates


def write_model(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in lobster_model().files().items():
        (folder / name).write_text(text, "utf-8")
    return folder / "model.toml"


if __name__ == "__main__":
    print(write_model(Path(sys.argv[1])))
