"""The ways in which tables write the sexes, where each has only one meaning."""

import re
import unicodedata

_SEXES = {
    "male": ("m", "male", "males", "mal", "masc", "♂", "macho", "machos", "maschio", "maschi", "mannlich"),
    "female": (
        *("f", "female", "females", "fem", "♀", "femelle", "femelles", "hembra", "hembras"),
        *("femea", "femeas", "femmina", "femmine", "weiblich"),
    ),
    "all": ("unsexed", "pooled", "mixed", "both sexes", "all sexes", "sexes combined", "combined sexes"),
}
_MEANINGS = {word: sex for sex, words in _SEXES.items() for word in words}
# These letters are female only beside an M, as in Spanish and German tables.
_BESIDE_M = ("h", "w")


def _plain(text: str) -> str:
    letters = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join(letters.casefold().replace("_", " ").replace("\ufe0f", "").split()).rstrip(".")


def sex_meant(text: str, others: list[str]) -> str | None:
    """'male', 'female' or 'all' for a label in a column of sexes. Numbers have no meaning: programs differ."""
    plain = _plain(text)
    if plain in _BESIDE_M and set(map(_plain, others)) == {"m", plain}:
        return "female"
    if coded := re.fullmatch(r"\d ?[-=:(] ?([a-z]+)\)?|([a-z]+) ?\(\w\)", plain):
        plain = coded[1] or coded[2]
    if {_MEANINGS.get(part) for part in re.split(r" ?[/&,] ?| and ", plain)} == {"male", "female"}:
        return "all"
    return _MEANINGS.get(plain)
