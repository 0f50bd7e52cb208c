"""JSON Schemas of model files and study files."""

import json
import re

from instar.harvest import RULES
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS
from instar.model.forms.curves import CURVES
from instar.model.forms.deviations import DEVIATIONS
from instar.model.forms.increments import INCREMENTS
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.model_file import ModelFile
from instar.model.own_options import PREFIX
from instar.model.quantities.syntax import Estimate, FromTable, Modifiers
from instar.model.settings import Family
from instar.yearly.job import JobSettings
from reference.declarations import ESTIMATORS, TITLES, InLoop, SimtestSettings, loop, sweep
from reference.keys import default, key, prose, reference, slug

_EXTENDS = {"type": "string", "description": "A study file in the same folder, which this one adds to."}


WITH_OWN_OPTIONS = (CURVES, INCREMENTS, STOCK_RECRUIT, LIKELIHOODS, COMPOSITION_LIKELIHOODS, RULES)


def table_schema(cls, also=()):
    """`also` names further keys to allow, which another part of the schema checks."""
    properties = dict.fromkeys(also, True)
    for name, field in cls.model_fields.items():
        notes = {"description": field.description, "default": default(field)}
        notes |= field.json_schema_extra or {}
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


def family_schema(family, also=(), usual=None):
    """`usual` is the member that is meant where none is named."""
    usual = "independent" if family is DEVIATIONS else usual
    by, cases = family.chosen_by, []
    for name, member in family.members.items():
        chosen = {"properties": {by: {"const": name}}, "required": [] if name == usual else [by]}
        cases.append({"if": chosen, "then": table_schema(member, [by, *also])})
    names = {"enum": list(family.members)}
    if family in WITH_OWN_OPTIONS:
        names = {"anyOf": [names, {"type": "string", "pattern": f"^{PREFIX}"}]}
    table = {"properties": {by: names}, "required": [] if usual else [by], "allOf": cases}
    return {"if": {"type": "object"}, "then": table, "else": names}


def _in_loop():
    own = table_schema(InLoop)
    chosen = family_schema(ESTIMATORS, own["properties"], usual="assessment")
    return {"type": "object", "description": own["description"], "properties": own["properties"], **chosen}


def _definitions():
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
    return defined | {slug(TITLES[InLoop]): _in_loop()}


def _document(title, top, defined):
    """A whole schema, with only the definitions that it reaches."""
    used, waiting = set(), [top]
    while waiting:
        found = set(re.findall(r'"#/\$defs/([^"]+)"', json.dumps(waiting.pop()))) - used
        used |= found
        waiting += [defined[name] for name in found]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": title,
        **top,
        "$defs": {name: each for name, each in defined.items() if name in used},
    }


def model_schema():
    return _document("Instar model file", table_schema(ModelFile), _definitions())


def job_schema():
    return _document("Instar job file", table_schema(JobSettings), _definitions())


def _study(cls):
    """A file that extends another inherits the keys that are required."""
    table = table_schema(cls)
    table["properties"]["extends"] = _EXTENDS
    return {"if": {"required": ["extends"]}, "else": {"required": table.pop("required")}, **table}


def study_schema():
    """The kind of study is told from its keys."""
    top = _study(SimtestSettings)
    for cls in (loop.EvaluationSettings, sweep.SweepSettings):
        telling = [name for name in cls.model_fields if name not in SimtestSettings.model_fields]
        top = {"if": {"anyOf": [{"required": [name]} for name in telling]}, "then": _study(cls), "else": top}
    return _document("Instar study file", top, _definitions())
