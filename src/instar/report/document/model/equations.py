"""The equations of options, taken from the docstrings that the option reference is made from."""

import inspect
import re
from collections.abc import Iterable, Iterator

from instar.model.settings import Option
from instar.report.blocks import Block, Equation, Paragraph
from instar.report.fit.wording import in_words

_PEOPLE = {
    "von_bertalanffy": "von Bertalanffy",
    "individual_von_bertalanffy": "individual von Bertalanffy",
    "beverton_holt": "Beverton-Holt",
    "dirichlet_multinomial": "Dirichlet-multinomial",
    "student_t": "Student's t",
} | {name: name.capitalize() for name in ("francis", "schnute", "ricker", "dirichlet", "poisson")}
# These paragraphs are for those who write tables or code.
_NOT_FOR_READERS = ("Columns", "Arrays have", "A table of data", "By default")
_FORMULA_ENDS = re.compile(r"[,:.](?: |$)| (?=\([A-Z]\w+ [^()]*\d{4})| (?=(?:as|in|for) )")
_PROSE = re.compile(r"\b(the|of|is|has|with|from|and|that|are|a (?!exp)[a-z]{3,}|[A-Z][a-z]+ [a-z]+)\b|`")
_IS_MATHEMATICS = re.compile(r"[=~Σ×∝]")


def name_of(option: Option) -> str:
    return _PEOPLE.get(option.option_name, option.option_name.replace("_", " "))


def around_formula(text: str) -> tuple[str, str, str]:
    """The words before a paragraph's formula, the formula, and the words after. It comes first, or after a colon."""
    opening, _, rest = text.partition(": ")
    # What follows "k is the share killed:" is the rest of a sentence.
    after_a_label = [] if " is " in opening else [(f"{opening}:", rest)]
    for before, remainder in [("", text), *after_a_label]:
        ends = (end for end in _FORMULA_ENDS.finditer(remainder) if _is_closed(remainder[: end.start()]))
        if (end := next(ends, None)) is not None:
            formula, after = remainder[: end.start()], remainder[end.end() :]
            if _IS_MATHEMATICS.search(formula) and not _PROSE.search(formula):
                return before, formula, after[:1].upper() + after[1:] if end[0] == ": " else after
    return text, "", ""


def _is_closed(text: str) -> bool:
    return text.count("(") == text.count(")")


def _paragraphs(cls: type) -> list[str]:
    parts = re.split(r"\n\n|\n(?=Columns)", inspect.cleandoc(cls.__doc__ or ""))
    return [" ".join(part.split()) for part in parts if part and not part.startswith(_NOT_FOR_READERS)]


def _relevant(text: str, uses: list[Option]) -> str:
    """Without the sentences that are only about settings that the model leaves off."""
    fields = type(uses[0]).model_fields
    unused = {
        name
        for name in fields
        if all(getattr(use, name) is None or getattr(use, name) is False for use in uses)
    }
    kept = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", text):
        named = set(re.findall(r"`(\w+)`", sentence))
        if not named or not named <= unused or sentence.startswith("Without"):
            kept.append(sentence)
    return re.sub(r"(?<=[a-z])_(?=[a-z0-9])", " ", " ".join(kept).replace("`", ""))


def _family_of(option: Option) -> type:
    """The class that says what a family's symbols mean."""
    return [cls for cls in type(option).__mro__ if issubclass(cls, Option) and cls is not Option][-1]


class Equations:
    """Gives each option's equation the first time that it is met."""

    def __init__(self, used: Iterable[Option]) -> None:
        self._uses: dict[type, list[Option]] = {}
        for option in used:
            self._uses.setdefault(type(option), []).append(option)
        self._given: set[type] = set()

    def of(self, options: Iterable[Option], kind: str, symbols: str = "") -> Iterator[Block]:
        """`kind` is what the options are, as in "curve". `symbols` is said before the first of them."""
        for option in options:
            if type(option) in self._given:
                continue
            if symbols and (family := _family_of(option)) not in self._given:
                self._given.add(family)
                yield Paragraph(symbols)
            self._given.add(type(option))
            yield from self._one(option, in_words(f"{name_of(option)} {kind}".strip()))

    def _one(self, option: Option, title: str) -> Iterator[Block]:
        """Its paragraphs, with each formula on a line of its own."""
        words = f"{title}."
        for paragraph in _paragraphs(type(option)):
            before, formula, after = around_formula(paragraph)
            if before.lower() == f"{name_of(option).lower()}:":
                before = ""
            words = f"{words} {_relevant(before, self._uses[type(option)])}".strip()
            if formula:
                yield from [Paragraph(f"{title}:" if words == f"{title}." else words)] if words else ()
                yield Equation(formula)
                words = _relevant(after, self._uses[type(option)])
        if words:
            yield Paragraph(words)
