"""Growth, moulting and maturation."""

from typing import Any

import numpy as np

from instar.gmacs.document import Section
from instar.gmacs.reading.biology import (
    CONSTANT,
    GAMMA_SIZE,
    GIVEN,
    LOGISTIC,
    NORMAL_SIZE,
    PER_CLASS,
    Process,
)
from instar.gmacs.reading.control import BY_SIZE_BEFORE_MOULT
from instar.gmacs.translation.changes import EXPONENTIAL, Changing
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.quantities import Quantity, by_class, is_estimated, modified, same_form, split

# In growth, every kind of deviation multiplies by its exponential.
_DEVIATION_TYPES = dict.fromkeys((1, 2, 3, 11, 12, 13), EXPONENTIAL)
_TRUNCATED = {"shrinkage": "truncated", "upper_tail": "truncated"}
_TEN_CLASSES = {"most_classes_gained": 10}
# What each type of growth matrix does with animals that would shrink or grow too far.
_LIMITS: dict[int, dict[str, Any]] = {
    4: _TRUNCATED,
    9: _TEN_CLASSES | {"larger_gains": "truncated"},
    10: _TEN_CLASSES,
    11: _TEN_CLASSES | {"larger_gains": "truncated", "shrinkage": "truncated"},
    12: _TEN_CLASSES | {"shrinkage": "truncated"},
}


def _changing(draft: Draft, name: str, sex: int) -> Changing:
    return Changing(draft, f"{draft.sexes[sex]}_{name}", deviation_types=_DEVIATION_TYPES)


def growth(draft: Draft) -> Section | list[Section]:
    general, size = draft.control.general, draft.size
    sexes = range(1 if general.shared_growth else size.sexes)
    entries = [_matrix(draft, sex) for sex in sexes]
    moulting = [_moulting(draft, sex) for sex in sexes]
    terminal = bool(general.terminal_moult) or None
    if general.shared_growth and len(set(draft.data.classes_by_sex)) > 1:
        advice = "GMACS would grow animals into classes that their sex does not have, or lose them."
        draft.refuse(general.place, "the males' growth for females with another number of classes", advice)
    comment = "Growth of the animals that moult."
    if size.shells == size.maturities == 2 and (not terminal or any(each != 1 for each in moulting)):
        message = (
            "old-shelled immature animals stay so until they moult. GMACS renews their shells each season"
        )
        draft.differs(general.place, message + ("." if terminal else ", and adds its recruits twice."))

    # One entry for both sexes is worked out in one go.
    together = len(entries) == 1 or (
        all(entry.keys() == entries[0].keys() and "increment" in entry for entry in entries)
        and all(same_form([entry[key] for entry in entries]) for key in ("increment", "spread"))
        and len({growth.matrix.form for growth in draft.control.growth}) == 1
    )
    for sex, name in zip(sexes, draft.sexes, strict=False):
        if draft.control.growth[sex].moult.form == PER_CLASS and is_estimated(moulting[sex]):
            of = "growth.moult_probability" if together else f"growth.{sex + 1}.moult_probability"
            weight = draft.control.penalties[8] / 2
            draft.penalty(f"{name}_moulting", "smoothness", weight, 8, of=of, scale="linear", categories=name)
    if together:
        merged = {key: _by_sex(draft, [entry[key] for entry in entries]) for key in entries[0]}
        probability = _by_sex(draft, moulting)
        return Section(comment, **merged, moult_probability=_unless_one(probability), terminal_moult=terminal)
    return [
        Section(
            comment * (name == "male"),
            categories=name,
            **entry,
            moult_probability=_unless_one(each),
            terminal_moult=terminal,
        )
        for name, entry, each in zip(draft.sexes, entries, moulting, strict=True)
    ]


def _by_sex(draft: Draft, quantities: list[Quantity]) -> Quantity:
    """A single quantity serves both sexes."""
    return split(dict(zip(draft.sexes, quantities, strict=False)))


def _unless_one(quantity: Quantity) -> Quantity:
    return None if quantity == 1 else quantity


def _matrix(draft: Draft, sex: int) -> dict[str, Any]:
    settings, classes = draft.control.growth[sex], draft.data.classes_by_sex[sex]
    process, changing = settings.matrix, _changing(draft, "growth", sex)
    rows = process.parameters
    if process.tables:
        return {"matrix": _given_matrix(draft, sex)}
    if process.form in (5, 6, 7):
        spreads = {5: ["k_sd"], 6: ["asymptotic_size_sd"], 7: ["asymptotic_size_sd", "k_sd"]}[process.form]
        values = {
            key: changing(row, 0) for key, row in zip(["asymptotic_size", "k", *spreads], rows, strict=True)
        }
        return {"matrix": {"form": "individual_von_bertalanffy"} | values}
    if process.form == 8 and classes < draft.size.classes:
        draft.differs(process.place, "animals stop at the last class of their sex. In GMACS they outgrow it.")
    increment: dict[str, Any]
    if settings.increment_type == 1:
        increment = {
            "form": "linear",
            "intercept": changing(rows[0]),
            "slope": modified(changing(rows[1]), times=-1),
        }
    elif settings.increment_type == 4:
        increment = {"form": "power", "a": modified(1, log_ratio=changing(rows[0])), "b": changing(rows[1])}
    elif settings.increment_type == 5:
        keys = ("size_1", "after_1", "size_2", "after_2")
        increment = {"form": "two_point_power"} | {
            k: changing(row, 0) for k, row in zip(keys, rows, strict=False)
        }
    else:
        increment = {"form": "per_class", "values": by_class([changing(row) for row in rows[:classes]])}
    scale = (
        modified(1, log_ratio=changing(rows[-1])) if settings.increment_type == 4 else changing(rows[-1], 0)
    )
    if process.form in NORMAL_SIZE:
        return {"increment": increment, "spread": {"form": "normal", "sd": scale}}
    if process.form == 12:
        draft.differs(process.place, "growth type 12 gains 10 classes at most. GMACS treats it as type 4.")
    spread = {"form": "gamma"} | ({"of": "size"} if process.form in GAMMA_SIZE else {}) | {"scale": scale}
    return {"increment": increment, "spread": spread} | _LIMITS.get(process.form, {})


def _given_matrix(draft: Draft, sex: int) -> Quantity:
    tables, sizes = _periods(draft, draft.control.growth[sex].matrix), draft.data.midpoints
    if len(tables) == 1 and draft.size.classes <= 8:
        return tables[0][1].tolist()
    records = (
        {
            "years": years if len(tables) > 1 else None,
            "from": sizes[i],
            "to": sizes[j],
            "probability": table[i, j],
        }
        for years, table in tables
        for i, j in np.argwhere(table)
    )
    return {"table": draft.table(f"{draft.sexes[sex]}_growth_matrix", records)}


def _periods(draft: Draft, process: Process) -> list[tuple[str, np.ndarray]]:
    """The given tables with their years. That of the year after the last alone is never used."""
    label = Changing(draft, "").label
    periods = [
        ([year for year in years if year in draft.size.years], table) for years, table in process.tables
    ]
    return [(label(years), table) for years, table in periods if years]


def _probability(draft: Draft, process: Process, name: str, sex: int) -> Quantity:
    changing, rows = _changing(draft, name, sex), process.parameters
    if process.form == GIVEN:
        tables = _periods(draft, process)
        if all(np.array_equal(table, tables[0][1]) for _, table in tables):
            return tables[0][1].tolist()
        records = (
            {"years": years, "size": size, "value": value}
            for years, table in tables
            for size, value in zip(draft.data.midpoints, table, strict=False)
        )
        return {"table": draft.table(f"{changing.name}_probability", records)}
    if process.form == LOGISTIC:
        return {"form": "logistic", "size_50": changing(rows[0]), "cv": changing(rows[1], 0), "falling": True}
    if process.form == PER_CLASS:
        draft.differs(
            process.place, f"each class has its own {name} probability. GMACS gives all the first's."
        )
        return by_class([changing(row, 0, 1) for row in rows[: draft.data.classes_by_sex[sex]]])
    return 1


def _moulting(draft: Draft, sex: int) -> Quantity:
    settings = draft.control.growth[sex]
    if settings.matrix.form == 2 and settings.moult.form != CONSTANT:
        advice = "That matrix already includes moulting, so the moult type must be 1."
        draft.refuse(
            settings.moult.place, f"moult type {settings.moult.form} with growth matrix type 2", advice
        )
    return _probability(draft, settings.moult, "moult", sex)


def maturation(draft: Draft) -> Section | None:
    probabilities = {}
    for sex, name in enumerate(draft.sexes):
        process = draft.control.growth[sex].maturation
        if process is None:
            return None
        if process.form == LOGISTIC:
            message = "maturation falls with size, as in GMACS, but its CV is the second row, not the first."
            draft.differs(process.place, message)
        if process.form == CONSTANT:
            draft.differs(process.place, "every animal that moults matures. In GMACS none does under type 1.")
        probabilities[name] = _probability(draft, process, "maturation", sex)
    before = draft.control.general.terminal_moult == BY_SIZE_BEFORE_MOULT
    return Section(
        f"Immature animals mature as they moult, by the size that they grow {'from' if before else 'to'}.",
        at="size_before_moult" if before else "size_after_moult",
        probability=split(probabilities),
    )
