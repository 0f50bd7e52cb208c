"""Checking an assessment's model file against a study, and connecting it to the simulated data."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from instar.forecast.continuing import continued, values_in
from instar.inputs.problems import Problems, refuse, suggest
from instar.model.grid import AREA, Extension, Grid
from instar.model.model import Model
from instar.model.model_file import ModelFile
from instar.model.observations.tag_increments import Increments
from instar.model.overrides import overridden
from instar.model.sections.seasons import read_seasons
from instar.model.sections.structure import Population, build_grid
from instar.model.settings import Key, Labels, parse
from instar.model.years import within, year_ranges
from instar.studies.estimators.added_years import with_added_years
from instar.studies.estimators.assessment import Assessment
from instar.studies.estimators.estimator import ESTIMATORS, AssessedArea, EstimatorSettings
from instar.studies.estimators.feeds import Feed, OwnFeed, StandIns, on_table
from instar.studies.observing.tabled import with_releases
from instar.studies.operating_model import OperatingModel
from instar.studies.study import FURTHER_ANALYSES, ModelChoice, Source, Study, members


def grid_of(document: dict[str, Any], root: Key) -> Grid:
    """The axes of a model that cannot be read in full until it has its tables."""
    problems = Problems()
    with problems.collecting():
        settings = parse(ModelFile, document, root, problems)
        population = parse(Population, settings.population, root / "population", problems)
        names = {
            each.name: each.settings.name
            for each in read_seasons(settings.seasons, root / "seasons", problems)
        }
        run_in = settings.initial.get("run_in", 0) if isinstance(settings.initial, dict) else 0
        run_in = run_in if isinstance(run_in, int) and 0 <= run_in <= 200 else 0
        grid = build_grid(settings.years, population, names, run_in, root / "population", problems)
    problems.raise_if_any()
    return grid


@ESTIMATORS.member("assessment")
class AssessmentSettings(EstimatorSettings, ModelChoice):
    """Any model file, fitted to its mode.

    Each of its data sets gets the sample of the same name; failing that, observations drawn for the operating
    model's own data set of that name. Each fleet gets the catches of the operating model's fleet of its name.
    """

    fit_first: Labels = Field(
        [], description="Data sets of growth increments. Growth is fitted to them alone, and then held fixed."
    )

    def build(self, study: Study, operating: OperatingModel, key: Key) -> Assessment:
        units, source = self.units(operating.grid, key), study.source(self, key)
        document = overridden(source.document, self.changes, source.file)
        document = {name: value for name, value in document.items() if name not in FURTHER_ANALYSES}
        theirs, ours, extension = operating.grid, grid_of(document, Key(source.file)), None
        if theirs.extension is not None:
            first_year = theirs.last_data_year + 1
            extension = Extension(theirs.last_year + 1 - first_year, first_year, True, theirs.carries_on)
            ours = ours.extended(extension)
        if ours.first_year < theirs.first_year or ours.last_year > theirs.last_year:
            spans = [f"{grid.first_year} to {grid.last_year}" for grid in (ours, theirs)]
            raise refuse(
                str(key), f"{source.file} covers {spans[0]}, but the operating model only {spans[1]}"
            )
        covers = np.ones((1, len(theirs.areas)))
        if len(ours.areas) > 1:
            covers = np.array([members(theirs, AREA, area, key) for area in ours.areas]) * 1.0
            if any((covers.sum(0) != unit.areas).any() for unit in units):
                raise refuse(str(key / "assess"), f"the areas of {source.file} must make up what is assessed")
        feeds, tables = _connect(document, source, operating, StandIns(theirs, ours, covers), units, key)
        model, digest = study.model(source, document, tables, extension)
        if operating.future is not None:
            left_out = [name for name in model.datasets if f"data.{name}" not in operating.future.changes]
            future = continued(model, operating.expected.history, left_out)
            document = overridden(document, future.changes, source.file)
            model, digest = study.model(source, document, tables | future.tables, extension)
        feeds += self._checked_own_feeds(model, operating, key)
        parameters, engine = model.parameters, model.engine
        start = np.clip(
            parameters.working(values_in(model, source.names, source.values)[0]),
            parameters.lower,
            parameters.upper,
        )
        if extension is not None:
            engine, added = with_added_years(
                model, start, operating, StandIns(theirs, ours, covers), feeds, key
            )
            feeds += added
        return Assessment(
            units, self.pooling, model, engine, start, feeds, theirs.years, covers, self.fit_first, digest
        )

    def _checked_own_feeds(self, model: Model, operating: OperatingModel, key: Key) -> list[Feed]:
        problems, feeds, years = Problems(), list[Feed](), operating.grid.years
        for name, dataset in model.datasets.items():
            if name not in operating.design.plans:
                theirs = operating.own_data[name]
                same = dataset.term.observed.shape == operating.engine.data[name].observed.shape
                if not (
                    same
                    and theirs.type == dataset.type
                    and np.array_equal(theirs.years, dataset.years, equal_nan=True)
                ):
                    problems.add(
                        str(key),
                        f"its data set '{name}' must have the same rows and bins as the operating model's",
                    )
                feeds.append(OwnFeed(name, np.clip(theirs.due - years[0], -1, len(years) - 1).astype(int)))
        growth = [name for name, term in model.engine.data.items() if isinstance(term, Increments)]
        if self.fit_first and len(model.grid.platoons) > 1:
            problems.add(
                str(key / "fit_first"),
                "the platoons of tagged animals depend on the stock, so fit all at once",
            )
        for name in self.fit_first:
            if name not in growth:
                problems.add(
                    str(key / "fit_first"),
                    f"'{name}' is not a data set of increments. {suggest(name, growth)}",
                )
        if (
            model.grid.extension is None
            and (model.parameters.free & model.parameters.column("random", bool)).any()
        ):
            hint = "Fix their sd at its estimate, and take out `random = true`, under `changes`"
            problems.add(
                str(key), f"simulation tests cannot integrate over the random effects of {model.file}. {hint}"
            )
        if not model.datasets:
            problems.add(str(key), f"{model.file} has no data, so nothing would be estimated")
        problems.raise_if_any()
        return feeds


def _can_fish(
    name: str, settings: dict[str, Any], operating: OperatingModel, stand_ins: StandIns, years: np.ndarray
) -> np.ndarray:
    """For each row of a stand-in table of catches, whether both models let the fleet fish there and then."""
    theirs, ours, seasons = stand_ins.theirs, stand_ins.ours, list(operating.design.fleets[name])
    fleet = operating.expected.history.rates.fleets[name]
    reach = fleet.share(fleet.catch_part)
    if reach.shape[AREA] > len(theirs.areas):  # The data are recorded by larger areas than the stock's.
        reach = reach.max(AREA, keepdims=True)
    open_to_it = np.broadcast_to(reach, theirs.shape)[years][:, seasons].any((3, 4))
    possible = open_to_it @ stand_ins.covers.T > 0
    if ranges := year_ranges(str(settings.get("years", "")), ours.last_written):
        possible &= (within(theirs.years, ranges) | theirs.is_managed)[years, None, None]
    labels = settings.get("areas") or "all"
    areas = ours.find(AREA, " + ".join(map(str, labels)) if isinstance(labels, list) else str(labels))
    return (possible if areas is None else possible & areas).ravel()


def _same_pool(name: str, document: dict[str, Any], operating: OperatingModel, stand_ins: StandIns) -> Any:
    """Where both models have the same catch for several areas together, the assessment is not told its split."""
    theirs, ours = stand_ins.theirs, stand_ins.ours
    same = (
        document["fleets"][name]["catch"] == operating.document["fleets"][name].get("catch")
        and document["seasons"] == operating.document["seasons"]
        and ours.areas == theirs.areas
        and np.array_equal(ours.years, theirs.years)
    )
    return operating.engine.rates.fleets[name].pool if same else None


def _connect(
    document: dict[str, Any],
    source: Source,
    operating: OperatingModel,
    stand_ins: StandIns,
    units: list[AssessedArea],
    key: Key,
) -> tuple[list[Feed], dict[str, Any]]:
    """Point the document's catches and data at stand-in tables, and return those with their feeds."""
    root, design, problems = Key(source.file), operating.design, Problems()
    feeds, tables = list[Feed](), dict[str, Any]()
    whole = all(unit.shares.min() == 1 for unit in units)
    for name, fleet in document.get("fleets", {}).items():
        if isinstance(fleet, dict) and isinstance(fleet.get("catch"), dict):
            if (
                operating.future
                and "table" in fleet["catch"]
                and whole
                and stand_ins.ours.areas == stand_ins.theirs.areas
            ):
                continue  # It keeps its real catches, and is told those to come.
            with problems.collecting():
                if name not in design.fleets:
                    hint = suggest(name, design.fleets)
                    raise refuse(
                        str(root / "fleets" / name), f"the operating model has no such fishing fleet. {hint}"
                    )
                counted = design.parts[name]
                if fleet["catch"].get("part", "retained") != counted:
                    raise refuse(
                        str(root / "fleets" / name / "catch"),
                        f"its part must be '{counted}', as in the operating model",
                    )
                table = f"simulated catches of {name}"
                caught, tables[table] = stand_ins.catch(
                    name, design.fleets[name], stand_ins.theirs.is_reported, root / "fleets" / name
                )
                feed: Feed = replace(caught, pool=_same_pool(name, document, operating, stand_ins))
                fleet["catch"] = {
                    "table": table,
                    "part": counted,
                    "units": fleet["catch"].get("units", "weight"),
                }
                tables[table]["catch"] = 1e-9 * _can_fish(name, fleet, operating, stand_ins, caught.years)
                fleet["seasons"] = list(dict.fromkeys(tables[table]["season"]))
                feeds.append(feed)
    for name, settings in document.get("data", {}).items():
        with problems.collecting():
            if name in design.plans and isinstance(settings, dict):
                table = f"simulated {name}"
                feed, tables[table] = stand_ins.data(name, design.plans[name], settings, root / "data" / name)
                document["data"][name] = on_table(settings, table)
                feeds.append(feed)
            elif name in design.tables and isinstance(settings, dict) and whole:
                tables[f"simulated {name}"] = design.tables[name]
                document["data"][name] = with_releases(on_table(settings, f"simulated {name}"))
            elif name not in operating.own_data:
                hint = suggest(name, [*design.plans, *operating.own_data])
                raise refuse(
                    str(root / "data" / name),
                    f"neither [sampling] nor the operating model has such data. {hint}",
                )
            elif not whole:
                raise refuse(
                    str(key / "assess"),
                    f"'{name}' covers the whole stock. To assess parts of it, add '{name}' to [sampling]",
                )
    problems.raise_if_any()
    return feeds, tables
