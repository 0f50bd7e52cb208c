"""Both programs' figures side by side, and whether they agree."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from instar.gmacs.reading.output import Output
from instar.gmacs.translation.draft import DIFFERS, INITIAL_SIZES
from instar.gmacs_check import likelihood
from instar.gmacs_check.remarks import about_the_stored_run
from instar.gmacs_check.stored_run import StoredRun, read_stored_run
from instar.inputs.problems import InputError

LIKELIHOOD_TOLERANCE, BIOMASS_TOLERANCE, ADVICE_TOLERANCE = 0.05, 1e-3, 5e-3
OVERFISHING_LIMIT, TARGET_BIOMASS = "overfishing limit", "target biomass (B_MSY or its proxy)"
# The limit that GMACS works out from the capture rate has been found up to 1% from the consistent one.
_NEAR_THE_LIMIT = 0.03

Outcome = Literal["agree", "advice differs", "differ", "not checked"]


@dataclass(frozen=True)
class Pair:
    """One figure from both programs. `difference` is Instar's less GMACS's, or that as a share of GMACS's."""

    name: str
    gmacs: float
    instar: float
    difference: float
    agrees: bool

    @classmethod
    def absolute(cls, name: str, gmacs: float, instar: float, tolerance: float) -> "Pair":
        return cls(name, gmacs, instar, instar - gmacs, bool(abs(instar - gmacs) <= tolerance))

    @classmethod
    def relative(cls, name: str, gmacs: float, instar: float, tolerance: float) -> "Pair":
        # GMACS prints eight decimals, so smaller values are the same as 0.
        if abs(instar - gmacs) <= 1e-8:
            return cls(name, gmacs, instar, 0.0, True)
        difference = (instar - gmacs) / abs(gmacs) if gmacs else math.inf
        return cls(name, gmacs, instar, difference, bool(abs(difference) <= tolerance))


@dataclass(frozen=True)
class Check:
    """`remarks` are what a reader needs in order to judge the figures."""

    parameters_from: str | None
    likelihood: list[Pair]
    biomass: list[Pair]
    reference_points: list[Pair]
    remarks: list[str]

    @property
    def outcome(self) -> Outcome:
        if not self.likelihood + self.biomass:
            return "not checked"
        if not all(pair.agrees for pair in self.likelihood + self.biomass):
            return "differ"
        return "agree" if all(pair.agrees for pair in self.reference_points) else "advice differs"

    @property
    def verdict(self) -> str:
        if self.outcome == "not checked":
            return "The import could not be checked against GMACS's results."
        only_total = [pair.name for pair in self.likelihood] == ["total"]
        parts = {
            "the total objective" if only_total else "the likelihood": self.likelihood,
            "mature biomass": self.biomass,
            "reference points": [pair for pair in self.reference_points if pair.name != OVERFISHING_LIMIT],
            "the overfishing limit": [
                pair for pair in self.reference_points if pair.name == OVERFISHING_LIMIT
            ],
        }
        agreed = [name for name, pairs in parts.items() if pairs and all(pair.agrees for pair in pairs)]
        differing = [name for name, pairs in parts.items() if pairs and name not in agreed]
        clauses = [f"agree on {_listed(agreed)}"] if agreed else []
        clauses += [f"DIFFER in {_listed(differing)}"] if differing else []
        return f"At the parameters in {self.parameters_from}, Instar and GMACS {', but '.join(clauses)}."

    def summary(self) -> dict[str, Any]:
        """As JSON values."""
        tables = {
            "likelihood": self.likelihood,
            "biomass": self.biomass,
            "reference_points": self.reference_points,
        }
        return {
            "outcome": self.outcome,
            "verdict": self.verdict,
            "parameters_from": self.parameters_from,
            "remarks": self.remarks,
            "tolerances": dict(
                zip(tables, (LIKELIHOOD_TOLERANCE, BIOMASS_TOLERANCE, ADVICE_TOLERANCE), strict=True)
            ),
        } | {name: [vars(pair) for pair in pairs] for name, pairs in tables.items()}


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def check_import(starter: str | PathLike[str], progress: Callable[[str], None] = lambda _: None) -> Check:
    """Compare the import with `Gmacsall.out` and `gmacs.par`. Nothing is fitted, and nothing is written."""
    try:
        stored = read_stored_run(Path(starter))
    except InputError as error:
        lead = "GMACS's results may be from other inputs, since their parameters could not be used here."
        return Check(None, [], [], [], [lead, *map(str, error.problems)])
    remarks = [*stored.remarks, *about_the_stored_run(stored)]
    with np.errstate(all="ignore"):
        costs, biomass = list(_likelihood(stored)), list(_biomass(stored))
    points: list[Pair] = []
    if target := stored.output.value("bmsy"):
        progress("Working out reference points at GMACS's parameters")
        try:
            points = list(_reference_points(stored))
        except InputError as error:
            remarks.append(f"The reference points could not be worked out: {error}")
            # With none to compare, the outcome would be that the programs agree.
            points = [Pair.relative(TARGET_BIOMASS, target, math.nan, ADVICE_TOLERANCE)]
    if not biomass:
        remarks.append("Biomass and reference points are compared when they can be read from Gmacsall.out.")
    elif not stored.output.value("bmsy"):
        remarks.append("Gmacsall.out gives no reference points, so none are compared.")
    if not all(pair.agrees for pair in costs + biomass):
        remarks += [str(note) for note in stored.imported.notes if DIFFERS in note.message]
    differing = [pair for pair in points if not pair.agrees]
    if [pair.name for pair in differing] == [OVERFISHING_LIMIT] and abs(
        differing[0].difference
    ) < _NEAR_THE_LIMIT:
        remarks.append(
            f"The overfishing limit differs by {differing[0].difference:+.2%} at the same F and biomass. "
            "A likely cause is that GMACS "
            "works it out with the capture rate where the death rate belongs."
        )
    return Check(stored.parameters_from, costs, biomass, points, remarks)


def _stated_components(output: Output) -> dict[str, float | None]:
    """GMACS's components, under the names that `likelihood.components` gives ours."""
    stated: dict[str, float | None] = {
        f"{kind} {number}": value
        for kind, values in output.by_series.items()
        for number, value in enumerate(values, start=1)
    }
    stated |= {
        "tags": output.value("tagging data", -1),
        "moult increments": output.value("growth data", -1),
        "maturity data": output.value("mmod data"),
        likelihood.RECRUITMENT: output.value("penalities"),  # as GMACS spells it
        likelihood.SEX_RATIOS: output.value("penalities", 2),
        likelihood.PRIORS: output.value("priors"),
        likelihood.PENALTIES[INITIAL_SIZES]: output.value("initial size structure"),
    }
    return stated | {
        name: output.penalties.get(number) for number, name in likelihood.PENALTIES.items() if number
    }


def _likelihood(stored: StoredRun) -> Iterator[Pair]:
    draft = stored.imported.draft
    ours, theirs = likelihood.components(stored.imported), _stated_components(stored.output)
    total = sum(ours.values())
    if theirs["moult increments"] is None and "moult increments" in ours:
        # Older versions report them as tags.
        ours["tags"] = ours.pop("moult increments")
    if theirs["maturity data"] is not None and draft.data.maturity is not None:
        # This one is reported before its weight.
        theirs["maturity data"] *= draft.data.maturity.weight
    for name, value in theirs.items():
        if value is not None and max(abs(value), abs(ours.get(name, 0.0))) > 1e-8:
            data_sets = [each for each, component in draft.components.items() if component == name]
            label = f"{name} ({data_sets[0]})" if data_sets and name[-1].isdigit() else name
            yield Pair.absolute(label, value, ours.get(name, 0.0), LIKELIHOOD_TOLERANCE)
    if stored.objective is not None:
        yield Pair.absolute("total", stored.objective, total, LIKELIHOOD_TOLERANCE)


def _biomass(stored: StoredRun) -> Iterator[Pair]:
    model = stored.imported.model
    ours = dict(
        zip(stored.imported.draft.size.years, model.run().series()["spawning_biomass"][:, 0], strict=False)
    )
    for year, value in stored.output.biomass.items():
        yield Pair.relative(str(year), value, float(ours.get(year, math.nan)), BIOMASS_TOLERANCE)


def _reference_points(stored: StoredRun) -> Iterator[Pair]:
    from instar.gmacs_check.reference_points import reference_points

    table, output = reference_points(stored.imported.model), stored.output
    whole = table[(table["fleet"] == "all") & (table["season"] == "all")]
    ours = whole.set_index(["point", "quantity"])["estimate"].to_dict()
    draft = stored.imported.draft
    held = draft.assessment.projection.held_at_average
    managed = [fleet + 1 for fleet, times in enumerate(draft.fished) if times and not held[fleet]]
    pairs = {
        TARGET_BIOMASS: ("bmsy", ("target", "biomass")),
        "biomass over its target": ("bcurr/bmsy", ("overfishing_limit", "biomass_over_target")),
        OVERFISHING_LIMIT: ("ofl(tot)", ("overfishing_limit", "catch")),
    }
    # With several managed fleets, GMACS gives each its own F, and the biomass and catch test them together.
    if len(managed) == 1:
        pairs["target F (F_MSY or its proxy)"] = (f"fmsy({managed[0]})", ("target", "rate"))
        pairs["F at the overfishing limit"] = (f"fofl({managed[0]})", ("overfishing_limit", "rate"))
    for name, (label, key) in pairs.items():
        if (value := output.value(label)) is not None:
            yield Pair.relative(name, value, float(ours.get(key, math.nan)), ADVICE_TOLERANCE)
