"""A Quarto project in two parts: the author's files, written once, and Instar's, written each time.

The author's text includes Instar's chapters, figures and tables by name. Whatever it does not mention is still
shown: a figure or table in its own chapter, and a chapter with the "other chapters".
"""

import json
import logging
import os
import re
from collections.abc import Iterable
from importlib.resources import files as package_files
from pathlib import Path

from instar.report.blocks import Equation, Verdict
from instar.report.document.markdown import GENERATED, image_file, label, markdown, plain
from instar.report.document.outline import APPENDIX, Item, Outline, Picture, PrintedTable, Section
from instar.report.document.word_styles import blank_document, to_bytes
from instar.results.swap import replace_files

MAIN_FILE, _SETTINGS, _VARIABLES = "assessment.qmd", "_quarto.yml", "_variables.yml"
_NOTICES, _OTHERS = "notices", "other-chapters"
_MENTION = re.compile(rf"\{{\{{<\s*include\s+\S*?{GENERATED}/([\w-]+)\.qmd")
_QUOTED = re.compile(r"\{\{<\s*var\s+(\w+)")
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_NOT_YOURS = "Instar writes this file again each time. Write in your own files."

_log = logging.getLogger("instar")


def is_own(name: str) -> bool:
    return name.startswith((GENERATED, "_variables."))


def write(outline: Outline, home: Path) -> Path:
    # A project that has its settings is the author's, who may have renamed or divided the main file.
    if not (home / _SETTINGS).exists():
        _write_once(home / MAIN_FILE, _skeleton(outline))
        _write_once(
            home / _SETTINGS,
            _template("quarto.yml").replace("PAPER", "us-letter" if outline.us_letter else "a4"),
        )
    prose = _authors_text(home)
    in_use = _COMMENT.sub("", prose)
    pieces = _pieces(outline, set(_MENTION.findall(prose)))
    for name in sorted(set(_MENTION.findall(prose)) - pieces.keys()):
        pieces[name] = markdown(Verdict("note", f"These results have no '{name}'."))
        if name in _MENTION.findall(in_use):
            _log.warning(
                "Your text includes %s/%s.qmd, but these results have no such part.", GENERATED, name
            )
    values = outline.values | {"origin": outline.origin}
    for name in sorted(set(_QUOTED.findall(in_use)) - values.keys()):
        _log.warning("Your text quotes the value '%s', but these results have none of that name.", name)

    files = {
        f"{GENERATED}/{name}.qmd": f"<!-- {_NOT_YOURS} -->\n\n{text}\n".encode()
        for name, text in pieces.items()
    }
    items = [item for section in outline.sections for item in section.items]
    files |= {image_file(item): item.png for item in items if isinstance(item, Picture)}
    files[f"{GENERATED}/styles.docx"] = to_bytes(blank_document(outline.us_letter, ruled=False))
    lines = [f"{name}: {json.dumps(plain(value), ensure_ascii=False)}" for name, value in values.items()]
    files[_VARIABLES] = "\n".join([f"# {_NOT_YOURS}", *lines, ""]).encode()
    replace_files(home, files)
    return home / MAIN_FILE if (home / MAIN_FILE).exists() else home / _SETTINGS


def _template(name: str) -> str:
    return (package_files("instar.report.document") / name).read_text("utf-8")


def _write_once(path: Path, text: str) -> None:
    if not os.path.lexists(path):
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)


def _authors_text(home: Path) -> str:
    paths = [path for path in sorted(home.rglob("*.qmd")) if not is_own(path.relative_to(home).as_posix())]
    return "\n".join(path.read_text("utf-8", errors="replace") for path in paths if path.is_file())


def _include(name: str) -> str:
    return f"{{{{< include {GENERATED}/{name}.qmd >}}}}"


def _heading(section: Section) -> str:
    return f"# {plain(section.title)} {{#sec-{section.name}{' .unnumbered' * (section.title == APPENDIX)}}}"


def _skeleton(outline: Outline) -> str:
    """The author's file to begin with: the summary, room for an introduction, and then the rest."""
    chapters = [each for each in outline.sections if each.title != APPENDIX]
    summary, *rest = [f"{_heading(each)}\n\n{_include(each.name)}" for each in chapters] or [""]
    example = ""
    if "biomass" in outline.values:
        example = (
            "This assessment covers {{< var first_year >}} to {{< var last_year >}}. It puts {{< var biomass_name >}} "
            "in {{< var biomass_year >}} at {{< var biomass >}} {{< var biomass_unit >}} (@fig-status)."
        )
    parts = {"SUMMARY": summary, "EXAMPLE": example, "CHAPTERS": "\n\n".join(rest)}
    return re.sub("|".join(parts), lambda found: parts[found[0]], _template("assessment.qmd"))


def _pieces(outline: Outline, mentioned: set[str]) -> dict[str, str]:
    """The Markdown of everything that the author can include, by name."""
    pieces, others = {_NOTICES: _joined(outline.notices), "appendix": ""}, []
    for section in outline.sections:
        floats = {label(item): item for item in section.items if isinstance(item, Picture | PrintedTable)}
        pieces |= {name: markdown(item) for name, item in floats.items()}
        placed = [item for name, item in floats.items() if name in mentioned]
        text = _joined((item for item in section.items if item not in placed), section.name)
        # The appendix brings its own heading, since some results have none.
        pieces[section.name] = f"{_heading(section)}\n\n{text}" if section.title == APPENDIX else text
        if section.name not in mentioned:
            others.append(f"{_heading(section)}\n\n{text}")
    return pieces | {_OTHERS: "\n\n".join(others)}


def _joined(items: Iterable[Item], chapter: str = "") -> str:
    parts, equations = [], 0
    for item in items:
        parts.append(markdown(item, numbered=chapter != "appendix"))
        if isinstance(item, Equation):  # Quarto numbers only those that have a label.
            equations += 1
            parts[-1] += f" {{#eq-{chapter}-{equations}}}"
    return "\n\n".join(parts)
