"""The option reference, as Markdown."""

import json

from instar.model.processes import PROCESSES
from instar.model.settings import Family, Option
from reference.declarations import JOB, MODEL, SHARED, STUDY, TITLES
from reference.keys import default, key, link, prose, slug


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


def _page(titles, *opening):
    parts = [*opening, " · ".join(map(link, titles))]
    for each, title in titles.items():
        parts += [
            f"## {title}",
            *(family_text(each) if isinstance(each, Family) else [prose(each), *keys_text(each)]),
        ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _editors(schema):
    return (
        f"[{schema}]({schema}) describes the same keys as a JSON Schema. An editor with the Taplo language server\n"
        f"completes and checks a file whose first line is `#:schema PATH/{schema}`. `instar check` finds much more."
    )


def model_options():
    return _page(
        MODEL,
        "# Option reference",
        "Every key of a [model file](model-file.md). `python docs/make_reference.py` writes this page from the code.\n"
        "A *quantity* is a number, estimate, curve, table or split; see [Quantities](model-file.md#quantities).",
        _editors("model.schema.json"),
    )


def job_options():
    return _page(
        JOB,
        "# Job reference",
        "Every key of a [job file](yearly-job.md). `python docs/make_reference.py` writes this page from the code.",
        _editors("job.schema.json"),
    )


def study_options():
    page = _page(
        STUDY,
        "# Study reference",
        "Every key of a [simulation test](simulation-tests.md), a [closed loop](closed-loop.md) and a [sweep](sweeps.md).\n"
        '`python docs/make_reference.py` writes this page from the code. A study may also say `extends = "FILE"`,\n'
        "to add to another in its folder.",
        _editors("study.schema.json"),
    )
    for each in MODEL:
        page = page.replace(f"](#{slug(TITLES[each])})", f"](options.md#{slug(TITLES[each])})")
    return page
