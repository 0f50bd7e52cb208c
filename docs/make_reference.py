"""Writes options.md and model.schema.json from the declarations: `python docs/make_reference.py`."""

import inspect
import json
import re
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator

from instar.diagnostics.settings import DiagnosticSettings, ProfileSettings
from instar.management import settings as advice
from instar.management.future_recruitment import FUTURE_RECRUITMENT
from instar.management.rules import RULES
from instar.model.derived import QuantitySettings
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS
from instar.model.forms.curves import CURVES
from instar.model.forms.deviations import DEVIATIONS
from instar.model.forms.growth_matrices import GROWTH_MATRICES
from instar.model.forms.increments import INCREMENTS
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.forms.priors import PRIORS
from instar.model.forms.spreads import SPREADS
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.model_file import ModelFile, Units
from instar.model.observations import DATA
from instar.model.observations.measures import Measured
from instar.model.processes import PROCESSES
from instar.model.quantities.syntax import Covariate, Estimate, FromTable, Modifiers
from instar.model.sections.catches import CatchSettings
from instar.model.sections.fleets import FishingSettings, FleetSettings
from instar.model.sections.growth import GrowthSettings
from instar.model.sections.initial import INITIAL_STATES, Fished
from instar.model.sections.penalties import PENALTIES
from instar.model.sections.reproduction import RecruitmentSettings, SpawningSettings
from instar.model.sections.seasons import SeasonSettings
from instar.model.sections.structure import Ages, AreaSettings, CategorySettings, Population, Sizes, Years
from instar.model.sections.transfers import MaturationSettings, TransferSettings
from instar.model.settings import ANY, Domain, Family, Option
from instar.model.sources import TableSource

FOLDER = Path(__file__).parent

TITLES = {
    ModelFile: "Top level",
    Years: "years",
    Units: "units",
    Population: "population",
    Sizes: "population.sizes",
    Ages: "population.ages",
    CategorySettings: "population.categories",
    AreaSettings: "population.areas",
    SeasonSettings: "seasons",
    PROCESSES: "Processes",
    GrowthSettings: "growth",
    INCREMENTS: "Growth increments",
    SPREADS: "Growth spreads",
    GROWTH_MATRICES: "Growth matrices",
    MaturationSettings: "maturation",
    TransferSettings: "transitions and movement",
    SpawningSettings: "spawning",
    RecruitmentSettings: "recruitment",
    STOCK_RECRUIT: "Stock-recruit relations",
    INITIAL_STATES: "initial",
    FishingSettings: "fishing",
    FleetSettings: "fleets.NAME",
    CatchSettings: "fleets.NAME.catch",
    DATA: "data.NAME",
    LIKELIHOODS: "Likelihoods",
    COMPOSITION_LIKELIHOODS: "Composition likelihoods",
    PENALTIES: "penalties.NAME",
    QuantitySettings: "quantities.NAME",
    TableSource: "Tables",
    Measured: "What is measured",
    Estimate: "Estimates",
    PRIORS: "Priors",
    CURVES: "Curves",
    FromTable: "Values from a table",
    Modifiers: "Modifiers",
    Covariate: "Covariates",
    DEVIATIONS: "Deviations",
    advice.AdviceSettings: "advice",
    advice.AveragedYears: "advice.years",
    advice.OverfishingLimitSettings: "advice.overfishing_limit",
    advice.EconomicsSettings: "advice.economics",
    advice.ProjectionSettings: "advice.projection",
    FUTURE_RECRUITMENT: "Future recruitment",
    RULES: "Harvest rules",
    DiagnosticSettings: "diagnostics",
    ProfileSettings: "diagnostics.profiles",
}
# Sets of keys that many tables take. The reference lists each once.
SHARED = (TableSource, Measured)


@dataclass(frozen=True)
class Or:
    """Something declared, or else any value of some JSON types."""

    declared: Any
    types: tuple[str, ...]


# What a key holds, where it is declared as Any so that it can be checked later. A class of None means every class.
CONTENTS = {
    (ModelFile, "population"): Population,
    (ModelFile, "seasons"): SeasonSettings,
    (ModelFile, "parameters"): ANY,
    (ModelFile, "growth"): GrowthSettings,
    (ModelFile, "maturation"): MaturationSettings,
    (ModelFile, "transitions"): TransferSettings,
    (ModelFile, "movement"): TransferSettings,
    (ModelFile, "spawning"): SpawningSettings,
    (ModelFile, "recruitment"): RecruitmentSettings,
    (ModelFile, "initial"): INITIAL_STATES,
    (ModelFile, "fleets"): FleetSettings,
    (ModelFile, "data"): DATA,
    (ModelFile, "penalties"): PENALTIES,
    (ModelFile, "quantities"): QuantitySettings,
    (Population, "areas"): Or(AreaSettings, ("string", "integer")),
    (Population, "categories"): Or(CategorySettings, ("string",)),
    (SeasonSettings, "processes"): PROCESSES,
    (GrowthSettings, "increment"): INCREMENTS,
    (GrowthSettings, "spread"): SPREADS,
    (GrowthSettings, "matrix"): Or((GROWTH_MATRICES, TableSource), ("array",)),
    (RecruitmentSettings, "relation"): STOCK_RECRUIT,
    (Fished, "rates"): ANY,
    (FleetSettings, "catch"): CatchSettings,
    (DATA.members["composition"], "samples"): TableSource,
    (DATA.members["composition"], "likelihood"): COMPOSITION_LIKELIHOODS,
    (DATA.members["sex_ratio"], "likelihood"): COMPOSITION_LIKELIHOODS,
    (Estimate, "prior"): PRIORS,
    (Modifiers, "covariate"): Covariate,
    (advice.AdviceSettings, "years"): advice.AveragedYears,
    (advice.AdviceSettings, "overfishing_limit"): advice.OverfishingLimitSettings,
    (advice.AdviceSettings, "economics"): advice.EconomicsSettings,
    (advice.AdviceSettings, "projection"): advice.ProjectionSettings,
    (advice.ProjectionSettings, "years"): advice.AveragedYears,
    (advice.ProjectionSettings, "recruitment"): FUTURE_RECRUITMENT,
    (DiagnosticSettings, "profiles"): Or(ProfileSettings, ("string",)),
    (None, "likelihood"): LIKELIHOODS,
    (None, "deviations"): DEVIATIONS,
    (None, "start"): ANY,
}
# Sections that the model passes on unread.
PASSED_ON = {(ModelFile, "advice"): advice.AdviceSettings, (ModelFile, "diagnostics"): DiagnosticSettings}
PLAIN = {
    str: ("string", "text"),
    int: ("integer", "whole number"),
    float: ("number", "number"),
    bool: ("boolean", "true or false"),
}
LIMITS = {
    "ge": ("minimum", "≥"),
    "gt": ("exclusiveMinimum", ">"),
    "le": ("maximum", "≤"),
    "lt": ("exclusiveMaximum", "<"),
}


def slug(title):
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")


def link(target):
    return f"[{TITLES[target]}](#{slug(TITLES[target])})"


def reference(name):
    return {"$ref": f"#/$defs/{slug(name)}"}


def either(choices):
    schemas, words = zip(*choices, strict=True)
    return schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}, ", or ".join(dict.fromkeys(words))


def value(kind, marks=(), contents=None):
    """The schema of a type, and the same in words. `contents` stands for Any within it."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        more = [each for mark in arguments[1:] for each in getattr(mark, "metadata", [mark])]
        return value(arguments[0], [*marks, *more], contents)
    kind = next((mark for mark in marks if isinstance(mark, Domain)), kind)
    # The only conversions are of one value to a list, and of a whole number to a label.
    converted = any(isinstance(mark, BeforeValidator) for mark in marks)
    if isinstance(kind, Domain):
        return reference("quantity"), "quantity" + ("" if kind is ANY else f": {kind.description}")
    if kind is Any:
        return value(contents) if contents else ({}, "see the description")
    if isinstance(kind, Or):
        schema, words = value(kind.declared)
        return either(
            [(schema, words), ({"type": list(kind.types)}, "a list" if "array" in kind.types else "a name")]
        )
    if isinstance(kind, tuple) or origin in (Union, UnionType):
        return either([value(each, marks, contents) for each in arguments or kind if each is not NoneType])
    if origin is Literal:
        return {"enum": list(arguments)}, ", ".join(f"`{json.dumps(each)}`" for each in arguments)
    if origin is list:
        item, words = value(arguments[0], (), contents)
        schema = {"type": "array", "items": item}
        return (
            ({"anyOf": [item, schema]}, f"one or more: {words}") if converted else (schema, f"list: {words}")
        )
    if origin is dict:
        item, words = value(arguments[1], (), contents)
        return {"type": "object", "additionalProperties": item}, f"by name: {words}" if item else "table"
    if kind in PLAIN:
        found = [
            (*LIMITS[name], getattr(mark, name)) for mark in marks for name in LIMITS if hasattr(mark, name)
        ]
        schema = {"type": ["string", "integer"] if converted else PLAIN[kind][0]} | {
            key: limit for key, _, limit in found
        }
        return schema, " ".join(
            [PLAIN[kind][1], ", ".join(f"{sign} {limit:g}" for _, sign, limit in found)]
        ).strip()
    assert kind in TITLES, f"add {kind} to TITLES"
    return reference(TITLES[kind]), link(kind)


def key(cls, name):
    field = cls.model_fields[name]
    if (cls, name) in PASSED_ON:
        return value(PASSED_ON[cls, name])
    contents = next((CONTENTS[each, name] for each in (*cls.__mro__, None) if (each, name) in CONTENTS), None)
    return value(field.annotation, field.metadata, contents)


def default(field):
    given = field.default
    return given if isinstance(given, str | int | float | list) and given not in ("", []) else None


def prose(cls):
    """The class's own docstring, with each paragraph on one line."""
    paragraphs = re.split(r"\n\n|\n(?=Columns)", inspect.cleandoc(cls.__doc__ or ""))
    return "\n\n".join(" ".join(each.split()) for each in paragraphs)


def table_schema(cls, also=()):
    """`also` names further keys to allow, which another part of the schema checks."""
    properties = dict.fromkeys(also, True)
    for name, field in cls.model_fields.items():
        notes = {"description": field.description, "default": default(field)}
        properties[field.alias or name] = key(cls, name)[0] | {
            k: v for k, v in notes.items() if v is not None
        }
    required = [field.alias or name for name, field in cls.model_fields.items() if field.is_required()]
    return {
        "type": "object",
        "description": prose(cls),
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def family_schema(family, also=()):
    by, cases = family.chosen_by, []
    for name, member in family.members.items():
        usual = family is DEVIATIONS and name == "independent"
        chosen = {"properties": {by: {"const": name}}, "required": [] if usual else [by]}
        cases.append({"if": chosen, "then": table_schema(member, [by, *also])})
    names = {"enum": list(family.members)}
    table = {"properties": {by: names}, "required": [] if family is DEVIATIONS else [by], "allOf": cases}
    return {"if": {"type": "object"}, "then": table, "else": names}


def schema():
    modifiers, quantity = table_schema(Modifiers)["properties"], reference("quantity")
    defined = {
        slug(title): (family_schema if isinstance(each, Family) else table_schema)(
            each, modifiers if each in (CURVES, FromTable, Estimate) else ()
        )
        for each, title in TITLES.items()
    }
    table = {"properties": dict.fromkeys(modifiers, True), "additionalProperties": quantity}
    for telling, kind in (("start", Estimate), ("table", FromTable), ("form", CURVES), ("base", Modifiers)):
        table = {"if": {"required": [telling]}, "then": reference(TITLES[kind]), "else": table}
    defined["quantity"] = {
        "type": ["number", "string", "array", "object"],
        "items": quantity,
        "properties": modifiers,
        "if": {"type": "object"},
        "then": table,
    }
    top = defined.pop(slug(TITLES[ModelFile]))
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Instar model file",
        **top,
        "$defs": defined,
    }


def keys_text(cls, listed=()):
    """A table of the keys of a class, but for those of the classes that are `listed` elsewhere."""
    shared = [each for each in SHARED if issubclass(cls, each) and each is not cls]
    known = {name: field for each in (*shared, *listed) for name, field in each.model_fields.items()}
    rows = []
    for name, field in cls.model_fields.items():
        if name not in known or (field.is_required() and not known[name].is_required()):
            given = "" if default(field) is None else f"`{json.dumps(default(field))}`"
            cells = [
                f"`{field.alias or name}`",
                key(cls, name)[1],
                "required" if field.is_required() else given,
                field.description or "",
            ]
            rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    more = [link(each) for each in shared if not any(issubclass(other, each) for other in listed)]
    return [
        "\n".join(["| Key | Value | Default | Meaning |", "| --- | --- | --- | --- |", *rows])
        if rows
        else "",
        f"It also takes the keys of {' and '.join(more)}." if more else "",
    ]


def inline(settings):
    if isinstance(settings, dict):
        return "{ " + ", ".join(f"{name} = {inline(each)}" for name, each in settings.items()) + " }"
    return json.dumps(settings)


def family_text(family):
    first = next(iter(family))
    base = next(cls for cls in first.__mro__ if all(issubclass(member, cls) for member in family))
    parts = [f"Chosen by `{family.chosen_by}`: {', '.join(f'`{name}`' for name in family.members)}."]
    if base is not Option:
        parts += ["" if family is PROCESSES else prose(base), *keys_text(base)]
    for name, member in family.members.items():
        parts += [f"### `{name}`", prose(member)]
        parts += [
            prose(cls)
            for cls in member.__mro__[1:]
            if issubclass(cls, base) and prose(cls).startswith("Columns")
        ]
        parts += keys_text(member, [base])
        if member.example:
            parts.append(f"Example: `{inline({family.chosen_by: name} | member.example)}`")
    return parts


def options():
    parts = [
        "# Option reference",
        "Every key of a [model file](model-file.md). `python docs/make_reference.py` writes this page from the code.\n"
        "A *quantity* is a number, estimate, curve, table or split; see [Quantities](model-file.md#quantities).",
        "[model.schema.json](model.schema.json) describes the same keys to an editor, as a JSON Schema.\n"
        "`instar check` finds much that a schema cannot.",
        " · ".join(map(link, TITLES)),
    ]
    for each, title in TITLES.items():
        parts += [
            f"## {title}",
            *(family_text(each) if isinstance(each, Family) else [prose(each), *keys_text(each)]),
        ]
    return "\n\n".join(filter(None, parts)) + "\n"


def files():
    return {
        "options.md": options(),
        "model.schema.json": json.dumps(schema(), ensure_ascii=False, indent=1) + "\n",
    }


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text, "utf-8", newline="\n")
