"""Sphinx's settings for the manual's site: `sphinx-build -E -W docs build/manual`.

The pages are plain Markdown, so that a repository host shows them too. This file adds what only the site needs.
"""

import re
import tomllib
from pathlib import Path
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

project = "Instar"
release = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"][
    "version"
]

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that two prices in a sentence are not an equation
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # it would turn the two hyphens of a flag into a dash
nitpicky = True

html_theme = "furo"
html_title = "Instar manual"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_use_index = False


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Makes the sidebar from the lists in index.md, so that the pages are listed in one place."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.splitlines()[0]
        links = re.findall(r"^- \[(.+?)\]\(([\w-]+)\.md\)", section, re.MULTILINE)
        entries = "\n".join(f"{title} <{name}>" for title, name in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def as_mathml(node: nodes.Element, display: str) -> str:
    """Browsers typeset MathML by themselves, so the site needs no script or network for its equations."""
    latex = node.astext().replace("{aligned}", "{align*}")  # The converter knows it only by this name.
    mathml = convert(latex, display=display)
    # The converter passes on what it does not know, and the reader would see it raw.
    try:
        unknown = re.findall(r"\\[a-zA-Z]+", "".join(ElementTree.fromstring(mathml).itertext()))
    except ElementTree.ParseError:
        unknown = [node.astext()]
    if unknown:
        logging.getLogger(__name__).warning("cannot typeset %s", ", ".join(unknown), location=node)
    return mathml


def write_inline_equation(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(as_mathml(node, "inline"))
    raise nodes.SkipNode


def write_displayed_equation(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{as_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_navigation)
    app.add_html_math_renderer("mathml", (write_inline_equation, None), (write_displayed_equation, None))
