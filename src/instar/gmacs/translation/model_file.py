"""The whole model file, section by section."""

from collections.abc import Callable, Iterator
from typing import Any

from instar.gmacs.document import Section
from instar.gmacs.reading import versions
from instar.gmacs.reading.control import Control
from instar.gmacs.reading.parameters import Parameter, Varying
from instar.gmacs.translation import growth, growth_data, population, recruitment, series
from instar.gmacs.translation.advice import advice
from instar.gmacs.translation.compositions import compositions
from instar.gmacs.translation.draft import Draft, unused_name
from instar.gmacs.translation.fleets import Fleets
from instar.gmacs.translation.maturity_data import maturity_data
from instar.gmacs.translation.quantities import Quantity
from instar.gmacs.translation.scenarios import state_quantities


def translate(draft: Draft) -> dict[str, Any]:
    """The contents of the model file. Every option that cannot be honoured is raised at once."""
    starter, size, problems = draft.assessment.starter, draft.size, draft.problems

    def attempt(build: Callable[..., Any], *arguments: Any) -> Any:
        with problems.collecting():
            return build(draft, *arguments)
        return None

    _starter_options(draft)
    if draft.version < versions.FLAT_CURVES_AS_DOCUMENTED:
        message = "before 2.20.29, selectivity type 5 was 1 everywhere and 6 was 0. They are read so here."
        problems.note(starter.control_file, message)
    document: dict[str, Any] = {
        "format": 1,  # Its defaults of growth are those of GMACS.
        "name": starter.stock.replace("_", " "),
        "description": f"Imported from GMACS: {starter.data_file}, {starter.control_file} and "
        f"{starter.projection_file}.",
        "years": {"first": size.first_year, "last": size.last_year},
        # GMACS never uses its label, so a wrong one goes unnoticed: tonnes often stand as "1000_mt".
        "units": {"weight": "weight units"},
        "parameters": None,
        "population": attempt(population.population),
        "seasons": attempt(population.seasons),
        "growth": attempt(growth.growth),
        "maturation": attempt(growth.maturation),
        "spawning": attempt(population.spawning),
        "recruitment": attempt(recruitment.recruitment),
    }
    fleets, indices = Fleets(draft), series.IndexParameters(draft)
    document["initial"] = attempt(recruitment.initial, fleets.female_ratios)
    document["fleets"] = fleets.sections
    data: dict[str, Section] = {}
    for entries in (
        attempt(series.catches, fleets),
        attempt(series.indices, fleets, indices),
        attempt(compositions, fleets, indices),
        attempt(growth_data.increments),
        attempt(growth_data.tags),
        attempt(maturity_data, fleets),
    ):
        for entry in entries or []:
            name = unused_name(entry.name, data)
            data[name], draft.components[name] = entry.section, entry.component
    problems.raise_if_any()
    future = advice(draft, fleets)
    document["data"] = data
    if draft.penalties:
        document["penalties"] = Section("Each is added to the objective.", **draft.penalties)
    _gather_parameters(document, draft)
    document["quantities"] = state_quantities(draft)
    document["advice"] = future
    draft.note_idle(parameter_rows(draft.control))
    return document


def _starter_options(draft: Draft) -> None:
    starter, place = draft.assessment.starter, "the starter file"
    if starter.years_peeled:
        message = f"{starter.years_peeled} years are peeled, so the model ends in {draft.size.last_year}."
        draft.problems.note(place, message)
    if starter.jitter:
        draft.problems.note(place, "starting values are not jittered. `instar diagnose` does that.")
    if starter.most_calls > 0:
        draft.problems.note(place, f"the fit does not stop after {starter.most_calls} function calls.")
    if starter.weight_unit is not None:
        draft.problems.note(
            place,
            f"its unit of weight, {starter.weight_unit}, is only a label and is often wrong. "
            "Name the true one in the model's units.weight.",
        )


def _gather_parameters(document: dict[str, Any], draft: Draft) -> None:
    """Fill in [parameters]. A quantity that only one place turned out to use goes back to that place."""
    named, users = draft.parameters, [document, draft.parameters]
    for name in reversed(list(named)):
        uses = [(holder, key) for holder, key in _references(users) if holder[key] == name]
        if len(uses) == 1 and name not in draft.kept:
            holder, key = uses[0]
            holder[key] = named.pop(name)
        elif not uses:
            del named[name]
    if named:
        document["parameters"] = Section("Quantities that several places share, by these names.", **named)


def _references(quantity: Quantity) -> Iterator[tuple[Any, Any]]:
    """Where each piece of text that may be the name of a quantity stands."""
    for key in quantity if isinstance(quantity, dict) else range(len(quantity)):
        if isinstance(quantity[key], dict | list):
            yield from _references(quantity[key])
        elif isinstance(quantity[key], str) and key not in ("name", "fleet"):
            yield quantity, key


def parameter_rows(control: Control) -> Iterator[Parameter]:
    varying: list[Varying | None] = [*control.core.rows, *(group.value for group in control.mortality)]
    varying += [row for each in control.growth for process in each.processes for row in process.parameters]
    varying += [
        row for curves in control.selectivity + control.retention for c in curves for row in c.parameters
    ]
    varying += [shared.value for index in control.indices for shared in (index.catchability, index.extra_cv)]
    for each in filter(None, varying):
        yield from (each.base, *each.extra_rows)
    for group in control.mortality:
        yield from (*group.knots, *group.knot_values, *(row for _, row in group.size_breaks))
    yield from control.sample_multipliers
