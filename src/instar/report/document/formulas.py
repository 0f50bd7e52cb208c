"""Reading an equation from plain text, and setting it as TeX for Quarto or as Word's own mathematics."""

import re
from dataclasses import dataclass
from xml.sax.saxutils import escape

SUBSCRIPT = re.compile(r"(?<=\b[BFU])_(MSY|MEY|OFL|max)\b")
"""Of a reference point in running text, as in B_MSY."""

_TOKEN = re.compile(r"[A-Za-z][A-Za-z0-9]*(?:[-_'][A-Za-z0-9]+)*|Δt|\d+(?:\.\d+)?|.\u0304?")
_RAISED = {"²": "2", "³": "3", "⁴": "4"}
_OPERATORS = set("=+−×/~<>≤≥∝,|")
_IN_TEX = {
    "−": "-",
    "×": r"\times ",
    "~": r"\sim ",
    "′": "'",
    "½": r"\tfrac{1}{2}",
    "Σ": r"\sum ",
    "Δt": r"\Delta t",
}
_IN_TEX |= {each: f"\\{each}" for each in "{}%$&#_"} | {"\\": r"\backslash ", "^": r"\wedge "}


@dataclass(frozen=True)
class _Script:
    base: "_Node"
    script: list["_Node"]
    raised: bool


@dataclass(frozen=True)
class _Root:
    inside: list["_Node"]


@dataclass(frozen=True)
class _Brackets:
    inside: list["_Node"]


_Node = str | _Script | _Root | _Brackets


def _read(tokens: list[str]) -> list[_Node]:
    """Takes tokens from the front of the list, up to the bracket that closes the current group."""
    nodes: list[_Node] = []
    while tokens and (token := tokens.pop(0)) != ")":
        if token in _RAISED and nodes:
            nodes.append(_Script(nodes.pop(), [_RAISED[token]], raised=True))
        elif token == "^" and nodes and tokens:
            nodes.append(_Script(nodes.pop(), _operand(tokens), raised=True))
        elif token == "√" and tokens:
            nodes.append(_Root(_operand(tokens)))
        elif token == "(":
            nodes.append(_Brackets(_read(tokens)))
        elif numbered := re.fullmatch(r"(\w+)_(\d+)|([A-Z])(0)", token):
            name, index = filter(None, numbered.groups())
            nodes.append(_Script(name, [index], raised=False))
        else:
            nodes.append(token)
    # A space is kept only where it stands for multiplication.
    return [
        node
        for before, node, after in zip([None, *nodes], nodes, [*nodes[1:], None], strict=False)
        if node != " " or not any(isinstance(each, str) and each in _OPERATORS for each in (before, after))
    ]


def _operand(tokens: list[str]) -> list[_Node]:
    token = tokens.pop(0)
    return _read(tokens) if token == "(" else _read([token])


def _is_word(token: str) -> bool:
    """Words are set upright, and single letters in italics."""
    return len(token) > 1 and token.isascii() and token[0].isalpha()


def to_tex(text: str) -> str:
    return _tex(_read(_TOKEN.findall(text)))


def _tex(nodes: list[_Node]) -> str:
    parts = []
    for node in nodes:
        if isinstance(node, _Script):
            parts.append(f"{{{_tex([node.base])}}}{'^' if node.raised else '_'}{{{_tex(node.script)}}}")
        elif isinstance(node, _Root):
            parts.append(rf"\sqrt{{{_tex(node.inside)}}}")
        elif isinstance(node, _Brackets):
            parts.append(f"({_tex(node.inside)})")
        elif _is_word(node):
            parts.append(rf"\text{{{node.replace('_', ' ')}}}")
        else:
            parts.append(r"\," if node == " " else _IN_TEX.get(node, node))
    return "".join(parts)


def to_omml(text: str) -> str:
    """The contents of an `m:oMath` element (ECMA-376, part 1, section 22.1)."""
    return _omml(_read(_TOKEN.findall(text)))


def _omml(nodes: list[_Node]) -> str:
    parts = []
    for node in nodes:
        if isinstance(node, _Script):
            tag, place = ("sSup", "sup") if node.raised else ("sSub", "sub")
            script = f"<m:{place}>{_omml(node.script)}</m:{place}>"
            parts.append(f"<m:{tag}><m:e>{_omml([node.base])}</m:e>{script}</m:{tag}>")
        elif isinstance(node, _Root):
            plain = '<m:radPr><m:degHide m:val="1"/></m:radPr><m:deg/>'
            parts.append(f"<m:rad>{plain}<m:e>{_omml(node.inside)}</m:e></m:rad>")
        elif isinstance(node, _Brackets):
            parts.append(f"<m:d><m:e>{_omml(node.inside)}</m:e></m:d>")
        else:
            # As text, a slash stays a slash: LibreOffice would take it to divide only its neighbours.
            as_text = _is_word(node) or node in " /|′~"
            look = "<m:rPr><m:nor/></m:rPr>" if as_text else ""
            shown = {" ": "\u2009", "/": " / ", "~": " ~ "}.get(node, node.replace("_", " "))
            parts.append(f'<m:r>{look}<m:t xml:space="preserve">{escape(shown)}</m:t></m:r>')
    return "".join(parts)
