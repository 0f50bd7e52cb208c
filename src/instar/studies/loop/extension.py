"""Making a model file that ends with the last real year run on through the managed years."""

from collections.abc import Iterator, Mapping
from typing import Any

from instar.studies.study import FURTHER_ANALYSES

_RECRUITMENT = "recruitment.deviations"


def _ending_in(years: Any, last: int) -> str:
    """Years as a model file gives them, with any open range closed."""
    parts = (part.strip() for part in str(years).split(","))
    return ",".join(f"{part}{last}" if part.endswith("-") else part for part in parts)


def _deviations(table: Any, path: str = "") -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Every set of deviations in a model file, with its dotted key."""
    for name, each in table.items() if isinstance(table, Mapping) else enumerate(table, 1):
        if name == "deviations" and isinstance(each, Mapping):
            yield f"{path}{name}", each
        elif isinstance(each, Mapping | list):
            yield from _deviations(each, f"{path}{name}.")


def extension(document: Mapping[str, Any], last_year: int, *, assessed: bool) -> dict[str, Any]:
    """The changes that add years with no fishing. Only an assessment gets deviations in them.

    In the true stock, added deviations would alter the past if they sum to 0, and lower the future if they
    have a bias correction.
    """
    years = document.get("years")
    if not isinstance(years, dict) or not isinstance(ends := years.get("last"), int) or ends >= last_year:
        return {}
    changes: dict[str, Any] = {"years.last": last_year}
    for name, fleet in document.get("fleets", {}).items():
        if isinstance(fleet, dict) and isinstance(fleet.get("catch"), dict):
            changes[f"fleets.{name}.catch.missing"] = "zero"
        elif isinstance(fleet, dict) and {"rate", "effort"} & fleet.keys():
            changes[f"fleets.{name}.years"] = _ending_in(fleet.get("years", "-"), ends)
    for dotted, deviations in _deviations(
        {n: each for n, each in document.items() if n not in FURTHER_ANALYSES}
    ):
        if not assessed:
            changes[f"{dotted}.years"] = _ending_in(deviations.get("years", f"{years.get('first')}-"), ends)
        elif dotted == _RECRUITMENT and "years" in deviations:
            changes[f"{dotted}.years"] = f"{deviations['years']}, {ends + 1}-{last_year}"
    return changes
