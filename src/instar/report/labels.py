"""Names from model files as words, so that no reader meets `immature_female`."""

import re
from dataclasses import replace

import pandas as pd

from instar.report.blocks import (
    Block,
    Chapter,
    Figure,
    Heading,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
)
from instar.results import Results

# A name that is quoted, set to a value or part of a key or a file's name is there to be typed, and stays.
_NAME = re.compile(r"(?<![\w.'\"`/\\\[])(?<!= )[^\W_]+(?:_[^\W_]+)+(?![\w\[/\\]|\.\w| =)")
_SYMBOL = re.compile(r"[BFU]_")  # such as B_MSY
_COLUMNS_OF_NAMES = {
    "area",
    "zone",
    "season",
    "group",
    "category",
    "fleet",
    "data",
    "component",
    "quantity",
    "curve",
}
_SECTIONS_LEFT_UNSAID = ("population", "parameters", "fleets", "data")
_KEY = re.compile(r"(?P<path>[^[]*)(?:\[(?P<members>.*)\])?", re.DOTALL)
_KEY_IN_TEXT = re.compile(r"(?<![\w.'])\w+(?:\.[\w-]+)+(?:\[[^]]*\])?")


def spaced(text: str) -> str:
    """The text of a figure, in which every name is a label."""
    return _NAME.sub(lambda name: name[0] if _SYMBOL.match(name[0]) else name[0].replace("_", " "), text)


def key_in_words(key: str) -> str:
    """A parameter's name: "growth.increment.zero_size[male]" is "Growth, increment, zero size (male)"."""
    if not (match := _KEY.fullmatch(key)):
        return key
    parts = match["path"].split(".")
    if len(parts) > 1 and parts[0] in _SECTIONS_LEFT_UNSAID:
        del parts[0]
    words = ", ".join(part for part in parts if part != "base") + (
        f" ({match['members']})" if match["members"] else ""
    )
    words = re.sub(r"\b(\d{4})-(?=,| \(|$)", r"from \1", words).replace("_", " ")
    return words[:1].upper() + words[1:]


def _uncapitalised(words: str | None) -> str | None:
    return words and words[:1].lower() + words[1:]


class Labels:
    """Rewords the names that some results use, wherever a chapter shows them. Other text is left as it is."""

    def __init__(self, results: Results) -> None:
        columns = [
            table[name] for table in results.tables.values() for name in _COLUMNS_OF_NAMES & set(table)
        ]
        found = [name for column in columns for name in column.unique()]
        if "numbers" in results.arrays:
            found += list(results.arrays["numbers"].coords.get("category", pd.Series()).values)
        self._names = {word for name in found if isinstance(name, str) for word in _NAME.findall(name)}
        parameters = results.tables.get("parameters", {}) if "fit" in results.summaries else {}
        keys = [
            *parameters.get("name", ()),
            *(name for name in found if isinstance(name, str) and "." in name),
        ]
        self._keys = {key: key_in_words(key) for key in keys if re.match(r"[a-z_]+\.\w", key)}

    def text(self, text: str) -> str:
        if "_" not in text:
            return text
        return _NAME.sub(lambda name: spaced(name[0]) if name[0] in self._names else name[0], text)

    def chapter(self, chapter: Chapter) -> Chapter:
        return Chapter(self.text(chapter.title), [self._block(block) for block in chapter.blocks])

    def _block(self, block: Block) -> Block:
        match block:
            case Paragraph() | Heading():
                return replace(block, text=self.text(block.text))
            case Verdict(
                level="good" | "note", name=""
            ):  # A warning keeps the keys that its reader must edit.
                message = _KEY_IN_TEXT.sub(
                    lambda key: _uncapitalised(self._keys.get(key[0])) or key[0], block.message
                )
                return replace(block, message=self.text(message))
            case Verdict():
                return replace(block, message=self.text(block.message))
            case KeyFigures():
                return KeyFigures([KeyFigure(*map(self.text, vars(each).values())) for each in block.figures])
            case Figure():
                return replace(block, caption=self.text(block.caption), alt=self.text(block.alt))
            case Table() if not block.verbatim:
                return replace(block, frame=self._frame(block.frame), caption=self.text(block.caption))
        return block

    def _cell(self, cell: object) -> object:
        return self._keys.get(cell) or self.text(cell) if isinstance(cell, str) else cell

    def _frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        worded = frame.set_axis([self._cell(name) for name in frame.columns], axis=1)
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind == "O":
                cells = frame.iloc[:, position].tolist()
                if (new := list(map(self._cell, cells))) != cells:
                    worded.isetitem(position, pd.array(new, dtype=object))
        return worded
