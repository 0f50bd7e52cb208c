"""The units of weight and size that headers and cells name."""

from instar.inputs.text import normalise

_SPELLINGS = {
    "t": ("t", "mt", "tonne", "tonnes", "metric_tons", "metric_tonnes"),
    "kg": ("kg", "kgs", "kilograms", "kilos"),
    "g": ("g", "grams"),
    "lb": ("lb", "lbs", "pounds"),
    "1000 t": ("kt", "1000_t", "1000t", "000_t", "'000_t", "thousand_t", "thousand_tonnes"),
    "1000 lb": ("klb", "1000_lb", "1000_lbs", "'000_lb", "thousand_lb", "thousand_pounds"),
    "million lb": ("mlb", "million_lb", "million_lbs", "million_pounds"),
    "mm": ("mm", "millimetres", "millimeters"),
    "cm": ("cm", "centimetres", "centimeters"),
    "inches": ("inch", "inches"),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
SIZE_UNITS = ("mm", "cm", "inches")


def unit_named(text: str) -> str:
    """The usual spelling of a unit; empty if the text is not a known one."""
    return _UNITS.get(normalise(text), "")


def split_unit(header: str) -> tuple[str, str]:
    """A header's normalised name and the unit that it ends with: "Catch (tonnes)" is ("catch", "t")."""
    words = normalise(header).split("_")
    for start in range(1, len(words)):
        if (unit := _UNITS.get("_".join(words[start:]))) and words[start - 1] != "per":
            return "_".join(words[:start]), unit
    return "_".join(words), ""
