"""Making up a truth for a model file, and simulating its tables from a sampling design."""

from dataclasses import dataclass
from io import StringIO

import numpy as np
import pandas as pd

from instar.inputs.documents import read_toml
from instar.model.grid import CATEGORY, TRAITS
from instar.model.model import load_model
from instar.model.quantities.nodes import evaluate
from instar.model.sections.structure import Sizes

SEXES = ["male", "female"]


def every(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=columns).to_frame(index=False)


def rise_and_fall(table, **peaks):
    """Columns of effort or exploitation that peak two thirds of the way through the years."""
    time = (table.year - table.year.min()) / np.ptp(table.year)
    shape = np.interp(time, [0, 0.65, 1], [0.3, 1, 0.5]) * (1 + 0.15 * np.sin(2.4 * np.arange(len(table))))
    return table.assign(**{name: (peak * shape).round(4) for name, peak in peaks.items()})


def _stand_ins(document, name, design):
    """The rows of a data set, with values that only make it readable."""
    kind = document["data"][name]["type"]
    if kind == "composition":
        edges = Sizes(**document["population"]["sizes"]).to_edges()
        return design.merge(pd.DataFrame({"size": (edges[1:] + edges[:-1]) / 2, "count": 1}), how="cross")
    if kind in ("tag_increments", "tag_transitions"):
        return design.assign(recapture_size=design.release_size)
    columns = {
        "sex_ratio": ["count"],
        "maturity": ["mature"],
        "moult_increments": ["increment"],
        "tag_movement": [],
    }
    return design.assign(**dict.fromkeys(columns.get(kind, ["value"]), 1))


def _draw_truth(model, random):
    """Within a tenth of each starting value. Yearly values have a log sd of 0.3, and deviations their own."""
    parameters = model.parameters
    yearly = np.array([each.year is not None for each in parameters.each])
    factor = np.where(yearly, random.lognormal(0, 0.3, len(yearly)), random.uniform(0.9, 1.1, len(yearly)))
    values = parameters.column("start") * factor
    for density in model.engine.deviations.values():
        form, noise = evaluate(density.form, values).option(), random.normal(size=(len(density.slots), 1))
        for _ in density.slots:
            mean, sd = form.conditional(values[density.previous, None], density.gap[:, None])
            values[density.slots] = (mean + sd * noise)[:, 0]
    return {name: float(f"{value:.4g}") for name, value in zip(parameters.names, values, strict=True)}


def _catch_columns(document):
    catches = {name: fleet["catch"] for name, fleet in document["fleets"].items() if "catch" in fleet}
    return {
        name: (each["table"], np.ravel(each.get("column", "catch")).tolist())
        for name, each in catches.items()
    }


def _driven_by_rates(document, tables):
    """The model with the figures in its tables of catches taken as exploitation rates."""
    fleets, tables = dict(document["fleets"]), dict(tables)
    for name, (file, columns) in _catch_columns(document).items():
        tables[name] = tables[file].assign(value=tables[file][columns].sum(axis=1))
        fleets[name] = {key: value for key, value in fleets[name].items() if key != "catch"}
        fleets[name]["rate"] = {"table": name, "otherwise": 0}
    return load_model(document | {"fleets": fleets}, tables)


def _catches(model, run, fleet, rates, columns):
    grid, seasons = model.grid, run.history.rates.fleets[fleet].seasons
    season = [seasons.index(each - 1) for each in rates["season"]] if "season" in rates else 0
    area = [grid.areas.index(each) for each in rates["area"]] if "area" in rates else 0
    caught = run.history.catch_weight(fleet)[rates.year - grid.years[0], season, area, 0, 0]
    return rates.assign(**rates[columns].mul(caught / rates[columns].sum(axis=1), axis=0).fillna(0).round(1))


def _rounded(value):
    return np.format_float_positional(value, precision=4, fractional=False, trim="-")


def _tidy(dataset, drawn, grid, design):
    """Observations as a person would keep them: rounded, and with size samples as a wide table of counts."""
    table = pd.read_csv(StringIO(dataset.rewrite(drawn)[0].to_csv())).drop(columns="sd", errors="ignore")
    if "proportion" not in table:
        return table.apply(lambda column: column.map(_rounded) if column.dtype == float else column)
    table["count"] = (table.pop("proportion") * table.pop("sample_size")).round().astype(int)
    if "category" in table and "category" not in design:
        kinds = [grid.categories[grid.find(CATEGORY, label).argmax()] for label in table.pop("category")]
        for trait in design.columns.intersection(TRAITS):
            table.insert(len(table.columns) - 1, trait, [getattr(kind, trait) for kind in kinds])
    if "size" not in table:
        return table
    wide = table.pivot_table("count", list(table.columns.drop(["size", "count"])), "size", "sum", sort=False)
    return wide.astype("Int64").rename(columns="{:g}".format).reset_index()


@dataclass
class MadeUp:
    truth: dict
    tables: dict


def make_up(file, design, seed):
    """`design(years)` gives the rows of each data set by its name, and other tables by their file names.

    A table of catches holds the exploitation rates that are to produce them.
    """
    document, random = read_toml(file), np.random.default_rng(seed)
    design = design(np.arange(document["years"]["first"], document["years"]["last"] + 1))
    files = {name: settings["table"] for name, settings in document["data"].items()}
    tables = {name: table for name, table in design.items() if name not in files}
    tables |= {files[name]: _stand_ins(document, name, design[name]) for name in files}
    model = _driven_by_rates(document, tables)
    truth = _draw_truth(model, random)
    run = model.run(truth)
    for fleet, (name, columns) in _catch_columns(document).items():
        tables[name] = _catches(model, run, fleet, tables[name], columns)
    for name, dataset in model.datasets.items():
        table = _tidy(dataset, run.term(name).sample(random, run.history), model.grid, design[name])
        tables[files[name]] = table.rename(columns=document["data"][name].get("columns", {}))
    return MadeUp(truth, tables)
