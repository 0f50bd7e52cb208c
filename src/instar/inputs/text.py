"""Text files in any common encoding, and the form in which names are compared."""

import codecs
import re
import unicodedata
from functools import lru_cache
from os import PathLike
from pathlib import Path

from instar.inputs.limits import MAX_FILE_BYTES
from instar.inputs.problems import Problem, Problems, refuse, suggest
from instar.inputs.watching import note_read

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\u00ad]")
_FIGURES = re.compile(r"-?\d+(?:[.,]\d+)?(?:-\d+(?:[.,]\d+)?)?")
_BREAKS = re.compile(r"(?:[\s_\-\u2010-\u2015()\[\]{}]|(?<!\d)\.|\.(?!\d))+")


@lru_cache(maxsize=4096)
def normalise(name: str) -> str:
    """The form in which headers and labels are compared: "Catch (t)" and "catch.t" are both "catch_t".

    A point between digits is kept, and so is the sign or hyphen of a bare number or range, so that
    30.5, 30-32 and -1 stay what they are.
    """
    plain = unicodedata.normalize("NFKC", _INVISIBLE.sub("", name)).strip().casefold()
    if _FIGURES.fullmatch(plain):
        return plain.replace(",", ".")
    name = _BREAKS.sub("_", plain).strip("_") or plain
    # A name must normalise to itself, and "[40,44)" has only now become a bare number.
    return name.replace(",", ".") if _FIGURES.fullmatch(name) else name


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The contents of a file, or an error that says why it cannot be had."""
    note_read(file := Path(path))
    try:
        if file.is_dir():
            raise refuse(str(file), "this is a folder, but a file was expected.")
        with file.open("rb") as stream:
            # A pipe reports no size, so the read is bounded too.
            too_large = file.stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise refuse(str(file), f"there is no such file.{_neighbour(file)}") from None
    except PermissionError:
        raise refuse(str(file), "permission to read it was denied. Is it open in another program?") from None
    except (OSError, ValueError) as error:
        raise refuse(str(file), f"it cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise refuse(str(file), f"it is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return content


def read_text(
    path: str | PathLike[str], *, encoding: str | None = None, problems: Problems | None = None
) -> str:
    """The text of a file, with plain line ends. `problems` gets a note if the encoding had to be assumed."""
    text, notes = decode(read_bytes(path), Path(path).name, encoding)
    if problems is not None:
        for note in notes:
            problems.note(note.place, note.message)
    return text


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, tuple[Problem, ...]]:
    """Text from bytes, and a note if its encoding had to be assumed."""
    known = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    known = known or encoding or _unmarked_utf16(content)
    notes: tuple[Problem, ...] = ()
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise refuse(name, f"'{encoding}' is not a known encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise refuse(f"{name}, line {line}", f"this is not {known} text. Save it as UTF-8.") from None
        text, notes = _decode_legacy(content, name, line)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise refuse(f"{name}, line {line}", "this is not a text file, or it is damaged: it has binary data.")
    return text, notes


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and Latin letters leave every other byte of UTF-16 zero."""
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(content: bytes, name: str, line: int) -> tuple[str, tuple[Problem, ...]]:
    """Read a code page. A few accents cannot identify one, so the note shows the user what was read."""
    lenient = content.decode("utf-8", errors="replace")
    if len(re.findall("[^\\x00-\\x7f\ufffd]", lenient)) >= lenient.count("\ufffd"):
        message = "this line is not UTF-8, though other parts of the file are. Retype it, and save as UTF-8."
        raise refuse(f"{name}, line {line}", message)
    codec, label = "cp1252", "Windows-1252 (Western European)"
    high = re.findall(rb"[\x80-\xff]+", content)
    # Western words have isolated accents; Cyrillic, Greek and East Asian ones are runs of high bytes.
    if sum(len(run) for run in high if len(run) > 3) > sum(map(len, high)) / 2 or re.search(
        rb"[\x81\x8d\x8f\x90\x9d]", content
    ):
        from charset_normalizer import from_bytes

        if (best := from_bytes(content).best()) is None:
            raise refuse(f"{name}, line {line}", "this is not text in a known encoding. Save it as UTF-8.")
        codec = label = best.encoding
    text = content.decode(codec, errors="replace")
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    message = (
        f"this is not UTF-8, so it was read as {label}, which gives '{word.group() if word else ''}'. "
        "If that looks wrong, save the file as UTF-8 or state its encoding."
    )
    return text, (Problem(f"{name}, line {line}", message),)


def _neighbour(file: Path) -> str:
    try:
        hint = suggest(file.name, sorted(other.name for other in file.parent.iterdir()))
    except OSError:
        return ""
    return f" {hint}" if hint.startswith("Did you mean") else ""
