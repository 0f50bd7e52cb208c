"""A model file with its tables, checked and ready to fit."""

import re
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from instar.inputs.documents import dump_toml, parse_toml, read_toml
from instar.inputs.given_tables import as_table
from instar.inputs.limits import MAX_NESTING
from instar.inputs.problems import InputWarning, Problem, Problems, refuse
from instar.inputs.tables import Table, parse_table
from instar.model import own_options
from instar.model.acceptance import with_reasons
from instar.model.assembly import Assembly, assemble
from instar.model.engine import Run
from instar.model.grid import Extension
from instar.model.last_year import FROM_DATA, follows_data, with_last_year
from instar.model.overrides import overridden
from instar.model.reading import Reading
from instar.model.sense import check_shared_cells
from instar.model.settings import Key
from instar.model.sources import READING_KEYS, Tables
from instar.model.trial import try_starting_values
from instar.results.entry_points import as_written

MODEL_FILE = "model.toml"


def _at(document: Any, path: tuple[str | int, ...]) -> Any:
    for part in path:
        document = document[part]
    return document


def _file_name(wanted: str, taken: Collection[str]) -> str:
    """A name that is safe on every system, whatever the user's text was."""
    stem = re.sub(r"[^a-z0-9]+", "_", wanted.lower().removesuffix(".csv"))[-40:].strip("_") or "table"
    stem = f"{stem}_table" if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem) else stem
    names = (f"{stem}{f'_{number}' if number > 1 else ''}.csv" for number in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)


def _tables_named(value: Any) -> Iterator[str]:
    """The names of tables anywhere among some changes, whose keys may be dotted."""
    if isinstance(value, list):
        for each in value:
            yield from _tables_named(each)
    elif isinstance(value, Mapping):
        for key, each in value.items():
            if str(key).rpartition(".")[2] == "table":
                yield from map(str, each if isinstance(each, list) else [each])
            yield from _tables_named(each)


def _check_together(store: Tables, assembly: Assembly) -> None:
    """The checks of sense that need all the tables, or the model's predictions."""
    check_shared_cells(list(store.readers.values()))
    waiting = {str(path[1]): rows.after_a_run for path, rows in store.readers.items() if rows.after_a_run}
    if waiting:
        with np.errstate(all="ignore"):
            run = assembly.engine.run(assembly.parameters.start)
            for name, checks in waiting.items():
                for check in checks:
                    check(run.term(name), run.history)


class Model:
    """A checked model. Get one from `load_model`; its methods give new models and never change it.

    Attributes:
        name: The name of the stock.
        notes: Things in the input that are usable but worth a second look. They include the `warnings`.
    """

    def __init__(
        self,
        document: Mapping[str, Any],
        tables: Mapping[str, Table],
        file: str = MODEL_FILE,
        directory: Path | None = None,
        extension: Extension | None = None,
        *,
        _read: Mapping[tuple[str, ...], Table] | None = None,
    ) -> None:
        problems, root, store = Problems(), Key(file), Tables(directory, tables, document, _read)
        self._follows_data = follows_data(document)
        document, of_the_last_year = with_last_year(document, root, store)
        with problems.collecting():
            assembly = assemble(document, root, store, problems, extension)
            try_starting_values(assembly, root, problems)
        problems.raise_if_any()
        _check_together(store, assembly)
        self.readers = list(store.readers.values())
        self.settings, self.grid, self.engine = assembly.settings, assembly.grid, assembly.engine
        self.parameters, self.fixed_values = assembly.parameters, assembly.fixed_values
        self.datasets, self.growth = assembly.datasets, assembly.growth
        self.name = assembly.settings.name
        self.notes = with_reasons((*of_the_last_year, *problems.notes), assembly.settings.accepted_warnings)
        self.file, self.directory = file, directory
        self.document: dict[str, Any] = deepcopy(dict(document))
        self.own_options = own_options.fingerprints(
            [each for key, each in document.items() if key != "advice"]
        )
        self._given, self._used, self._assembly = dict(tables), store.used, assembly
        self._read = store.read

    def __repr__(self) -> str:
        grid = self.grid
        return f"<Model {self.name!r}: {grid.first_year}-{grid.last_year}, {len(self.parameters)} parameters>"

    @property
    def warnings(self) -> tuple[InputWarning, ...]:
        """The notes on input that is probably wrong, but for those that the file accepts. Each has a `name`."""
        return tuple(note for note in self.notes if isinstance(note, InputWarning) and not note.accepted)

    @property
    def readings(self) -> list[Reading]:
        """What each key took from its table: catches and data first, and then fixed quantities."""
        readings = [rows.reading() for rows in self.readers]
        return sorted(readings, key=lambda each: not re.match(r"data\.|.*\.catch$", each.key))

    def describe(self) -> dict[str, Any]:
        """A summary of the structure and data, as JSON values."""
        data = []
        for name, dataset in self.datasets.items():
            years = dataset.years[~np.isnan(dataset.years)]
            span = [int(years.min()), int(years.max())] if len(years) else [None, None]
            data.append(
                {
                    "name": name,
                    "type": dataset.type,
                    "observations": len(dataset.years),
                    "first_year": span[0],
                    "last_year": span[1],
                }
            )
        grid = self.grid
        return {
            "name": self.name,
            "years": [grid.first_year, grid.last_year],
            "seasons": list(grid.seasons),
            "areas": list(grid.areas),
            "categories": [category.name for category in grid.categories],
            "classes": grid.shape[-1],
            "fleets": list(self.settings.fleets),
            "n_parameters": int(self.parameters.free.sum()),
            "data": data,
            "read": [reading.as_json() for reading in self.readings],
        }

    def run(self, values: Mapping[str, float] | None = None) -> Run:
        """The engine run on NumPy at the starting values, with the named parameters changed."""
        return self.engine.run(self.parameters.theta(values))

    def out_of_range(self, theta: np.ndarray) -> list[Problem]:
        """The quantities that estimates have made impossible, such as a retention above 1."""
        return self._assembly.out_of_range(theta, "at the estimates")

    def changed(self, changes: Mapping[str, Any], tables: Mapping[str, Any] | None = None) -> "Model":
        """The model with some of its keys set.

        Args:
            changes: Values by dotted key, as in {"data.cpue.weight": 2}. None or "remove" takes a key out.
            tables: Data frames to use in place of the files of those names. A last year that follows the
                data follows these.
        """
        following = {"years.last": FROM_DATA} if self._follows_data and tables else {}
        document = overridden(self.document, following | as_written(dict(changes)), self.file)
        document, given = _frames_apart(document, self._given | _as_tables(tables))
        model = Model(document, given, self.file, self.directory, self.grid.extension, _read=self._read)
        model._follows_data |= self._follows_data and not {"years", "years.last"} & changes.keys()
        return model

    def extended(self, extension: Extension) -> "Model":
        """The model with years added, in which nothing is caught or observed yet."""
        return Model(self.document, self._given, self.file, self.directory, extension, _read=self._read)

    def with_observations(self, observed: Mapping[str, np.ndarray], label: str) -> "Model":
        """The model with other observations for some data sets, labelled as simulated."""
        document, tables = self.resolved()
        for name, values in observed.items():
            table, changes = self.datasets[name].rewrite(values)
            file = _file_name(f"simulated {name}", tables)
            tables[file] = table
            settings = (
                document["data"][name] | changes | dict.fromkeys(("columns", "ignore", "where", "years"))
            )
            # These weights have been accepted, or warned of, once.
            settings |= {"table": file, "columns": {"weight": "weight"} if table.has("weight") else None}
            document["data"][name] = {key: value for key, value in settings.items() if value is not None}
        return Model(document | {"simulated": label}, tables, self.file, None, self.grid.extension)

    def simulate(
        self, values: Mapping[str, float] | None = None, *, seed: int | None = None, noise: bool = True
    ) -> "Model":
        """The model with every observation drawn from its likelihood, or set to its prediction.

        Catches that drive fleets stay as they are.

        Args:
            values: The true values of parameters, by name. The others keep their starting values.
            seed: The same seed gives the same data.
            noise: If false, each observation is set to its prediction.
        """
        run, random = self.run(None if values is None else dict(values)), np.random.default_rng(seed)
        terms = {name: run.term(name) for name in self.datasets}
        observed = {
            n: t.sample(random, run.history) if noise else t.predicted(run.history) for n, t in terms.items()
        }
        return self.with_observations(
            observed, f"All observations are simulated{'' if noise else ', without noise'}."
        )

    def resolved(self) -> tuple[dict[str, Any], dict[str, Table]]:
        """The model file as it reads with every table a clean CSV file beside it, and those tables."""
        document, tables = deepcopy(self.document), dict[str, Table]()
        # A table must not be saved under a name by which a sensitivity means another file.
        spoken_for = set(_tables_named(document.get("sensitivities")))
        for path, table in self._used.items():
            source = _at(document, path)
            name = next((name for name, each in tables.items() if each is table), None)
            stem = re.split(r"[\\/]", source["table"])[-1].rsplit(".", 1)[0]
            taken = {*tables, *(spoken_for - {source["table"].removeprefix("./")})}
            source["table"] = name or _file_name(f"{stem} {source.get('sheet', '')}", taken)
            tables[source["table"]] = table
            for key in READING_KEYS:
                source.pop(key, None)
        return document, tables

    def files(self) -> dict[str, str]:
        """The text of the resolved model file and of its tables, by file name."""
        document, tables = self.resolved()
        texts = {name: table.to_csv() for name, table in tables.items()}
        return {MODEL_FILE: dump_toml(document)} | texts | own_options.record(self.own_options)

    @classmethod
    def from_files(cls, files: Mapping[str, str], prefix: str = "") -> "Model":
        """The model whose `files` these are, as kept in saved results. It reads nothing from disk."""
        own = {name.removeprefix(prefix): text for name, text in files.items() if name.startswith(prefix)}
        if MODEL_FILE not in own:
            raise refuse("", "these results hold no model")
        tables = {
            name: parse_table(text, name, saved=True) for name, text in own.items() if name.endswith(".csv")
        }
        return cls(parse_toml(own[MODEL_FILE], MODEL_FILE), tables)


def _as_tables(tables: Mapping[str, Any] | None) -> dict[str, Table]:
    if tables is not None and not isinstance(tables, Mapping):
        raise refuse("tables", "expected data frames by the names of their files, as in {'catch.csv': frame}")
    return {name: as_table(each, name) for name, each in (tables or {}).items()}


def _frames_apart(
    document: dict[str, Any], tables: dict[str, Table]
) -> tuple[dict[str, Any], dict[str, Table]]:
    """A document in which each data frame given as a `table` has a name instead, and the tables with those."""
    tables = dict(tables)

    def named(value: Any, path: tuple[str, ...]) -> Any:
        if hasattr(value, "columns"):
            name = _file_name(" ".join(["frame", *path[:-1]]), tables)
            tables[name] = as_table(value, name)
            return name
        if len(path) <= MAX_NESTING and isinstance(value, dict):
            return {key: named(item, (*path, str(key))) for key, item in value.items()}
        if len(path) <= MAX_NESTING and isinstance(value, list):
            return [named(item, (*path, str(number))) for number, item in enumerate(value, 1)]
        return value

    return named(document, ()), tables


def load_model(
    source: str | PathLike[str] | Mapping[str, Any], tables: Mapping[str, Any] | None = None
) -> Model:
    """Read and check a model.

    Args:
        source: A model file, a folder that holds `model.toml`, or the contents of such a file as a dictionary,
            in which any `table` may be a data frame.
        tables: Data frames to use in place of the files of those names.

    Raises:
        InputError: With every problem that was found.
    """
    if isinstance(source, Mapping):
        return Model(*_frames_apart(as_written(dict(source)), _as_tables(tables)), directory=Path())
    if not isinstance(source, str | PathLike):
        raise refuse("model", f"found a {type(source).__name__}, but expected a model file or its contents")
    path = Path(source) / MODEL_FILE if Path(source).is_dir() else Path(source)
    reading = Problems()
    model = Model(read_toml(path, problems=reading), _as_tables(tables), path.name, path.parent)
    model.notes = reading.notes + model.notes
    return model
