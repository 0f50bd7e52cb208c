"""What every study file has in common: its format, its scenarios, and the models that it names."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from instar.inference.findings import Finding, of_the_fit, of_the_input
from instar.inputs import limits
from instar.inputs.documents import read_toml, read_with_parents
from instar.inputs.problems import InputError, InputWarning, Problems, refuse, suggest
from instar.inputs.tables import Table
from instar.model.grid import AREA, Extension, Grid
from instar.model.last_year import with_last_year
from instar.model.model import MODEL_FILE, Model
from instar.model.overrides import overridden, value_at
from instar.model.settings import Key, Settings
from instar.model.sources import Tables, years_setting
from instar.model.years import within
from instar.parallel.checkpoints import fingerprint

FORMAT = 2
STUDY_FILE = "study.toml"
BASE = "base"
FURTHER_ANALYSES = ("advice", "diagnostics", "sensitivities")
"""The sections of a model file that a study has no use for."""
_TELLING_SECTIONS = {"simtest": "estimators", "mse": "strategies", "sweep": "axes"}
_THE_SAME_IN_ALL_SCENARIOS = ("format", "name", "replicates", "seed", "scenarios", "extends", "summary")


class StudySettings(Settings):
    """The top level of a study file."""

    format: int = Field(description=f"The version of the file format: write format = {FORMAT}.")
    name: str = Field("Unnamed study", description="The title of the report.")
    description: str = Field("", description="Shown under the title of the report.")
    assumed: str = Field("", description="Says which inputs are assumed. Reports show it prominently.")
    replicates: int = Field(
        100, ge=1, le=limits.MAX_REPLICATES, description="Of each scenario. `--replicates` overrides it."
    )
    seed: int = Field(1, ge=0, description="With a replicate's number, it fixes all its random numbers.")
    operating_model: Any = Field(description="Such as { model = 'model.toml' } or { fit = 'results' }.")
    sampling: dict[str, Any] = Field({}, description="The data that are collected, by name.")
    scenarios: dict[str, Any] = Field({}, description="Named changes to this file, as dotted keys.")


@dataclass(frozen=True, eq=False)
class Source:
    """A model file as yet unchecked, with what a fit or a posterior says of its parameters.

    `values` has a row for each draw, or one for a fit, and a column for each of `names`.
    `findings` are the warnings of that fit.
    """

    document: dict[str, Any]
    tables: dict[str, Table]
    file: str
    directory: Path | None
    names: tuple[str, ...] = ()
    values: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, model: Model, values: np.ndarray | None = None) -> "Source":
        document, tables = model.resolved()
        if values is None:
            return cls(document, tables, model.file, None)
        return cls(document, tables, model.file, None, tuple(model.parameters.names), values)

    def refuse_new_starts(self, changes: Mapping[str, Any], key: Key) -> None:
        """Where the estimates are used as they are, a change to a starting value would silently do nothing."""
        for dotted, value in changes.items():
            for start in _starts(dotted, value):
                if any(f"{name}.".startswith((f"{start}.", f"{start}[")) for name in self.names):
                    hint = f"Set '{start}' to a number, to fix it"
                    raise refuse(str(key), f"a fit's estimates replace starting values. {hint}")


def _starts(dotted: str, value: Any) -> Iterator[str]:
    """The keys of the estimates whose starting values a change sets."""
    estimate, found, _ = f"{dotted}.".partition(".start.")
    if found:
        yield estimate
    elif isinstance(value, Mapping):
        for name, each in value.items():
            yield from _starts(f"{dotted}.{name}", each)


class ModelChoice(Settings):
    """Which model to use."""

    model: str | None = Field(None, description="A model file, relative to the study file.")
    fit: str | None = Field(None, description="A folder of results: its model, at the estimates.")
    changes: dict[str, Any] = Field({}, description="Changes to that model, as dotted keys.")


class Study:
    """A study file, and the models that its scenarios ask for, each of which is read and checked once."""

    def __init__(self, document: Mapping[str, Any], file: str = STUDY_FILE, directory: Path = Path()) -> None:
        self.document, self.root, self.directory = dict(document), Key(file), directory
        if isinstance(found := document.get("format"), int) and not 1 <= found <= FORMAT:
            raise refuse(
                str(self.root / "format"), f"found {found}, but this Instar reads formats 1 to {FORMAT}"
            )
        self.sources: dict[tuple[str, str], Source] = {}
        self._models: dict[str, tuple[Model, str]] = {}
        self._warnings: dict[tuple[str, str], InputWarning] = {}

    @classmethod
    def read(cls, source: str | PathLike[str] | Mapping[str, Any]) -> "Study":
        """From a study file, a folder that holds `study.toml`, or the contents of such a file."""
        if isinstance(source, Mapping):
            return cls(source)
        path = Path(source) / STUDY_FILE if Path(source).is_dir() else Path(source)
        return cls(read_with_parents(path), path.name, path.parent)

    def expecting(self, command: str) -> "Study":
        """The study, unless it is plainly a file for another command."""
        if "population" in self.document:
            hint = "For a self-test, fit it and give the folder of its results"
            hint = hint if command == "simtest" else "A study file names it, as in model = 'model.toml'"
            raise refuse(self.root.file, f"this is a model file, not a study. {hint}")
        others = [each for each, section in _TELLING_SECTIONS.items() if section in self.document]
        if others and command not in others:
            raise refuse(
                self.root.file, f"it has [{_TELLING_SECTIONS[others[0]]}], so it is for `instar {others[0]}`"
            )
        return self

    def scenario_names(self, chosen: Sequence[str] | None = None) -> list[str]:
        """The file as it stands, called "base", and its scenarios; or those chosen."""
        listed = self.document.get("scenarios")
        return choose(chosen, [BASE, *(listed if isinstance(listed, Mapping) else ())], "scenario")

    def scenario(self, name: str, _children: tuple[str, ...] = ()) -> dict[str, Any]:
        """The study file with one scenario's changes made, after those of any that it is `based_on`."""
        listed = self.document.get("scenarios")
        changes = listed.get(name, {}) if isinstance(listed, Mapping) else {}
        key = self.root / "scenarios" / name
        if not isinstance(changes, Mapping):
            raise refuse(str(key), f"expected a table of changes, found {changes!r}")
        document, changes = self.document, dict(changes)
        if (parent := changes.pop("based_on", None)) is not None:
            others = [each for each in self.scenario_names() if each not in (name, *_children)]
            if parent not in others:
                raise refuse(str(key / "based_on"), f"found {parent!r}. {suggest(str(parent), others)}")
            document = self.scenario(parent, (*_children, name))
        for dotted, value in changes.items():
            section, changed, within_model = dotted.partition(".changes.")
            if dotted.split(".")[0] in _THE_SAME_IN_ALL_SCENARIOS:
                raise refuse(str(key), f"'{dotted}' cannot differ between scenarios")
            if dotted != "description" and "." not in dotted and isinstance(value, Mapping):
                raise refuse(
                    str(key / dotted), 'put each whole key in quotes, as in "operating_model.depletion"'
                )
            if changed:  # The rest is one dotted key of a model file, not a path through this one.
                earlier = value_at(document, f"{section}.changes") or {}
                if not isinstance(earlier, Mapping):
                    raise refuse(str(self.root / section / "changes"), f"expected a table, found {earlier!r}")
                dotted, value = f"{section}.changes", {**earlier, within_model: value}
            document = overridden(document, {dotted: value}, self.root.file)
        return document

    def source(self, choice: ModelChoice, key: Key) -> Source:
        """The model file, fit or posterior that some settings name."""
        kinds = [kind for kind in ("model", "fit", "posterior") if kind in type(choice).model_fields]
        given = [kind for kind in kinds if getattr(choice, kind) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise refuse(str(key), f"give exactly one of {', '.join(kinds)}; found {found}")
        kind, name = given[0], getattr(choice, given[0])
        if (kind, name) not in self.sources:
            path = self.directory / name.replace("\\", "/")
            self.sources[kind, name] = (
                _model_file(path) if kind == "model" else _saved(path, kind, key / kind)
            )
        return self.sources[kind, name]

    def model(
        self,
        source: Source,
        document: dict[str, Any],
        tables: Mapping[str, Any] | None = None,
        extension: Extension | None = None,
    ) -> tuple[Model, str]:
        """A variant of a source, with further tables or their columns, and a digest of all that it holds."""
        tables = {
            name: each if isinstance(each, Table) else table_of(name, each)
            for name, each in (tables or {}).items()
        }
        texts = {name: table.to_csv() for name, table in tables.items()}
        identity = fingerprint(id(source), json.dumps(document, default=str), texts, repr(extension))
        if identity not in self._models:
            model = Model(document, source.tables | tables, source.file, source.directory, extension)
            self._models[identity] = (
                model,
                fingerprint(model.files(), source.names, source.values, repr(extension)),
            )
            if not source.names:
                self.keep_warnings(model, made=tuple(tables))
        return self._models[identity]

    def keep_warnings(self, model: Model, made: tuple[str, ...] = ()) -> None:
        """Keep those of a model that has no fit to speak for it, but not on tables that the study `made`."""
        for note in model.notes:
            if isinstance(note, InputWarning) and not note.place.startswith(made):
                self._warnings.setdefault((note.name, note.place), note)

    def findings(self) -> list[dict[str, str]]:
        """The warnings of the fits and the model files that the study has drawn on, as JSON values."""
        of_fits = [finding for source in self.sources.values() for finding in source.findings]
        return [asdict(each) for each in dict.fromkeys([*of_fits, *of_the_input(self._warnings.values())])]

    def models(self) -> list[Model]:
        return [model for model, _ in self._models.values()]


def _model_file(path: Path) -> Source:
    path = path / MODEL_FILE if path.is_dir() else path
    document = read_toml(path)
    # A study gives its models other tables, which must not move their last year.
    pinned, _ = with_last_year(document, Key(path.name), Tables(path.parent, {}, document))
    return Source(dict(pinned), {}, path.name, path.parent)


def _saved(path: Path, kind: str, key: Key) -> Source:
    from instar.results import load_results

    return source_of_results(load_results(path), kind, key)


def source_of_results(results: Any, kind: str, key: Key) -> Source:
    """The model of saved results, with its estimates (kind "fit") or its draws ("posterior")."""
    from instar.inference.fitting import reopen

    saved = reopen(results)
    parameters, findings = saved.model.parameters, tuple(of_the_fit(results, posterior=kind != "fit"))
    if kind == "fit":
        return replace(Source.of(saved.model, parameters.natural(saved.theta)[None]), findings=findings)
    if "posterior/value" not in results.arrays:
        raise refuse(str(key), "these results hold no posterior. Run `instar sample` first, or use 'fit'")
    draws = results.arrays["posterior/value"].transpose(..., "parameter")
    values = np.tile(parameters.natural(saved.theta), (int(np.prod(draws.shape[:-1])), 1))
    columns = [parameters.names.index(str(name)) for name in draws["parameter"].values]
    values[:, columns] = draws.values.reshape(len(values), -1)
    return replace(Source.of(saved.model, values), findings=findings)


def table_of(name: str, columns: Mapping[str, Any]) -> Table:
    rows = max(np.size(column) for column in columns.values())
    return Table.from_columns(name, np.arange(rows) + 2, []).with_columns(columns)


def combinations(**axes: Sequence[Any] | np.ndarray) -> dict[str, np.ndarray]:
    """Columns of a table that has a row for every combination, the last axis changing fastest."""
    positions = np.indices([len(labels) for labels in axes.values()]).reshape(len(axes), -1)
    columns = (
        np.array(labels, dtype=object if isinstance(labels[0], str) else None) for labels in axes.values()
    )
    return {name: column[each] for name, column, each in zip(axes, columns, positions, strict=True)}


def choose(chosen: Sequence[str] | None, names: Sequence[str], what: str) -> list[str]:
    chosen, problems = [chosen] if isinstance(chosen, str) else chosen, Problems()
    for name in chosen or ():
        if name not in names:
            problems.add("", f"the study has no {what} '{name}'. {suggest(name, names)}")
    problems.raise_if_any()
    return list(dict.fromkeys(chosen or names))


def add_scenario_problems(problems: Problems, found: Mapping[str, InputError]) -> None:
    """Record what is wrong with each scenario. A fault that several share is given once."""
    scenarios: dict[Any, list[str]] = {}
    for name, error in found.items():
        for problem in error.problems:
            scenarios.setdefault(problem, []).append(name)
    for problem, names in scenarios.items():
        where = "" if BASE in names else f" [scenario {', '.join(repr(name) for name in names)}]"
        problems.add(problem.place, problem.message + where)


def members(grid: Grid, axis: int, label: str, key: Key) -> np.ndarray:
    """The seasons, areas or categories of the operating model that a label picks."""
    found = grid.find(axis, label)
    if found is None:
        raise refuse(str(key), grid.unknown(axis, label).replace("the model", "the operating model", 1))
    return found


def area_sets(grid: Grid, labels: Sequence[str], key: Key) -> np.ndarray:
    """For each label, the areas that it picks, as (label, area). No area may be picked twice."""
    sets = np.array([members(grid, AREA, label, key) for label in labels])
    if (twice := sets.sum(0) > 1).any():
        raise refuse(str(key), f"area '{grid.areas[twice.argmax()]}' is named more than once")
    return sets


def years_in(grid: Grid, text: str, key: Key, *, year_after: bool = False) -> np.ndarray:
    """Which of the grid's years some text names. It may name none that the model lacks."""
    ranges, last = years_setting(text, key, grid), grid.last_year + year_after
    named = [year for pair in ranges for year in pair if np.isfinite(year)]
    if min(named) < grid.first_year or max(named) > last:
        span = f"{grid.first_year} to {grid.last_year}"
        raise refuse(str(key), f"found '{text}', but the operating model has only the years {span}")
    return within(grid.years, ranges) & (grid.is_reported | np.isin(grid.years, named))
