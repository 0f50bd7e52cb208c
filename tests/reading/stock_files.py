"""The small made-up stock, with tables that are written to files."""

from model.small_stock import BASE, GEAR, YEARS

from instar.model.model import Model, load_model
from instar.model.overrides import overridden

CPUE = [2.0, 1.9, 1.7, 1.8, 1.5, 1.4, 1.45, 1.3]
CATCH = [4.0, 5.0, 5.5, 6.0, 7.0, 6.5, 6.0, 5.0]
INDEX = {"data.cpue": {"type": "index", "table": "t.csv", "fleet": "pots", "cv": 0.2}}
LENGTHS = {"data.lengths": {"type": "composition", "table": "t.csv", "fleet": "pots", "at": "start"}}
LANDINGS = {"fleets.pots.catch": {"table": "t.csv"}}


def by_year(**columns):
    rows = [["year", *columns], *zip(YEARS, *columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def document(*changes):
    stock = overridden(BASE, {"fleets.pots.selectivity": GEAR}, "model.toml")
    for each in changes:
        stock = overridden(stock, each, "model.toml")
    return stock


def from_text(folder, text, *changes, **others):
    """The stock with `text` as t.csv. Other files go by their keyword."""
    for name, content in {"t": text, **others}.items():
        (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    return Model(document(*changes), {}, directory=folder)


def from_frame(frame, *changes):
    return load_model(document(*changes), {"t.csv": frame})


def as_saved(text, *changes, **others):
    """The stock as results hold it."""
    from instar.inputs.documents import dump_toml

    tables = {f"{name}.csv": content for name, content in {"t": text, **others}.items()}
    return Model.from_files({"model.toml": dump_toml(document(*changes)), **tables})


def warned(model):
    return [str(warning.name) for warning in model.warnings]
