"""What `[diagnostics]` asks for, checked against the model before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.diagnostics.changes import sensitivity_models
from instar.diagnostics.peels import data_years
from instar.diagnostics.reweighting import check_reweightable
from instar.inference.estimates import series_labels
from instar.inputs.problems import Problems, refuse, suggest
from instar.model.managed import managed_quantity
from instar.model.model import Model
from instar.model.settings import Key, Label, OneOrMore, Settings, parse

_USUAL_PEELS, _USUAL_PROSPECTIVE = 5, 3
_LEAST_YEARS_LEFT = 2


class ProfileSettings(Settings):
    """A likelihood profile. A name alone will do."""

    of: str = Field(description="A parameter, or a reported quantity such as 'depletion'.")
    year: int | None = Field(None, description="For a yearly quantity; by default the last.")
    area: Label = Field("all", description="For a quantity: its area, or 'all' for the whole stock.")
    range: list[float] | None = Field(
        None, min_length=2, max_length=2, description="By default, about 3 standard errors each way."
    )
    points: int = Field(11, ge=3, le=101, description="The number of values at which the model is refitted.")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.range is not None and self.range[0] >= self.range[1]:
            raise ValueError(f"found range = {self.range}, but expected [lower, upper]")
        return self


class DiagnosticSettings(Settings):
    """Settings for `instar diagnose`. A count of 0 leaves that analysis out."""

    peels: int | None = Field(None, ge=0, description="Retrospective runs; 5 if the data allow.")
    hindcasts: int | None = Field(None, ge=0, description="By default, as many as peels.")
    prospective: int | None = Field(None, ge=0, description="Runs without early data; 3 if the data allow.")
    jitters: int = Field(20, ge=0, le=10_000, description="Refits from scattered starting values.")
    jitter_sd: float = Field(0.3, gt=0, le=5, description="The spread of starts, as an sd on the log scale.")
    profiles: Annotated[list[Any], OneOrMore] = Field(
        ["depletion"],
        max_length=100,
        description="The parameters and quantities to profile. Unless given, a managed biomass is added.",
    )
    bootstrap: int = Field(0, ge=0, le=100_000, description="Refits to data simulated from the fit.")
    reweight: Literal["francis", "mcallister_ianelli"] | None = Field(
        None, description="The method by which to reweight compositions, if any."
    )
    seed: int = Field(1, ge=0, description="The same seed gives the same jitters and simulated data.")


@dataclass(frozen=True)
class Profiled:
    """`position` is in the parameters or, for a quantity, in the reported series."""

    name: str
    is_parameter: bool
    position: int
    range: list[float] | None
    points: int


@dataclass(frozen=True)
class Plan:
    settings: DiagnosticSettings
    peels: int
    hindcasts: int
    prospective: int
    profiles: list[Profiled]
    sensitivities: dict[str, Model]


def _profiled_parameter(model: Model, wanted: ProfileSettings, place: str) -> Profiled:
    position = model.parameters.names.index(wanted.of)
    parameter = model.parameters.each[position]
    if wanted.year is not None or wanted.area != "all":
        raise refuse(place, f"'{wanted.of}' is a parameter, so it takes no year or area")
    if wanted.range is not None:
        lower, upper = wanted.range
        if lower < parameter.lower or upper > parameter.upper or (parameter.log_scale and lower <= 0):
            limits = f"{parameter.lower:g} and {parameter.upper:g}"
            raise refuse(place, f"found range = {wanted.range}, but '{wanted.of}' must lie between {limits}")
    return Profiled(wanted.of, True, position, wanted.range, wanted.points)


def _profiled(model: Model, wanted: ProfileSettings, place: str) -> Profiled:
    if wanted.of in model.parameters.names:
        return _profiled_parameter(model, wanted, place)
    if wanted.of in model.fixed_values:
        how = f"{{ start = {model.fixed_values[wanted.of]:g}, fixed = true }}"
        raise refuse(place, f"'{wanted.of}' is a plain number in the model. To profile it, write it as {how}")
    with np.errstate(all="ignore"):
        labels = series_labels(model, model.run())
    rows = labels[(labels["quantity"] == wanted.of) & labels["reported"]]
    if rows.empty:
        hint = suggest(wanted.of, [*labels["quantity"], *model.parameters.names])
        raise refuse(place, f"the model has no parameter or quantity '{wanted.of}'. {hint}")
    if wanted.area not in set(rows["area"]):
        raise refuse(
            place, f"'{wanted.of}' has no area '{wanted.area}'. {suggest(wanted.area, rows['area'])}"
        )
    rows = rows[rows["area"] == wanted.area]
    name = wanted.of if wanted.area == "all" else f"{wanted.of} of {wanted.area}"
    if rows["year"].notna().all():
        year = model.grid.last_year if wanted.year is None else wanted.year
        if year not in set(rows["year"]):
            raise refuse(
                place, f"found year {year}, but expected {rows['year'].min()} to {rows['year'].max()}"
            )
        rows, name = rows[rows["year"] == year], f"{name} in {year}"
    elif wanted.year is not None:
        raise refuse(place, f"'{wanted.of}' does not vary by year")
    if wanted.range is not None and wanted.range[0] <= 0:
        raise refuse(place, f"found range = {wanted.range}, but '{wanted.of}' must be above 0")
    return Profiled(name, False, int(rows.index[0]), wanted.range, wanted.points)


def make_plan(model: Model, given: Mapping[str, Any] | None = None) -> Plan:
    """The analyses to run. Settings in `given` that are not None replace those of the model file."""
    problems, root = Problems(), Key(model.file) / "diagnostics"
    given = {name: value for name, value in (given or {}).items() if value is not None}
    written = {name: value for name, value in model.settings.diagnostics.items() if name not in given}
    in_file = parse(DiagnosticSettings, written, root, problems)
    asked = parse(DiagnosticSettings, given, Key("options"), problems)
    settings = in_file.model_copy(update={name: getattr(asked, name) for name in asked.model_fields_set})

    def key(name: str) -> Key:
        return (Key("options") if name in given else root) / name

    years = data_years(model)

    def count(name: str, usual: int, span: int) -> int:
        most, wanted = max(span - _LEAST_YEARS_LEFT, 0), getattr(settings, name)
        if wanted is not None and wanted > most:
            held = f"run from {years[0]} to {years[-1]}" if len(years) else "have no years"
            problems.add(str(key(name)), f"found {wanted}, but the data {held}, which allows at most {most}")
        return min(usual if wanted is None else wanted, most)

    span = model.grid.last_year - int(years[0]) + 1 if len(years) else 0
    peels = count("peels", _USUAL_PEELS, span)
    hindcasts, prospective = (
        count("hindcasts", peels, span),
        count("prospective", _USUAL_PROSPECTIVE, len(years)),
    )
    profiles, listed = {}, settings.profiles
    if "profiles" not in settings.model_fields_set:
        managed = managed_quantity(model)
        listed = listed if managed == model.engine.derived.spawning_name else [managed, *listed]
    for position, raw in enumerate(listed):
        with problems.collecting():
            place = key("profiles") / position
            wanted = parse(ProfileSettings, {"of": raw} if isinstance(raw, str) else raw, place, problems)
            found = _profiled(model, wanted, str(place))
            profiles[found.name] = found
    if settings.reweight:
        with problems.collecting():
            check_reweightable(model, settings.reweight, str(key("reweight")))
    sensitivities = sensitivity_models(model, problems)
    problems.raise_if_any()
    return Plan(settings, peels, hindcasts, prospective, list(profiles.values()), sensitivities)
