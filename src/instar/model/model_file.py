"""The top level of a model file."""

from typing import Annotated, Any

from pydantic import Field

from instar.inputs import limits
from instar.model.sections.fleets import FishingSettings
from instar.model.sections.structure import Years
from instar.model.settings import OneOrMore, Settings

FORMAT = 2
Entries = Annotated[list[Any], OneOrMore]


class Units(Settings):
    """Labels for reports. Nothing is converted."""

    size: str = Field("mm", description="The unit of sizes.")
    weight: str = Field(
        "t", description="The unit of catch and biomass, which is that of `population.weight`."
    )


class ModelFile(Settings):
    """A model file."""

    format: int = Field(
        description=f"The version of the file format: write format = {FORMAT}. "
        "Format 1 differs only in three defaults of growth."
    )
    name: str = Field("Unnamed stock", description="The stock's name, for reports.")
    description: str = Field("", description="Free text about the model.")
    simulated: str | None = Field(
        None, description="Says which data are simulated. Reports show it prominently."
    )
    years: Years = Field(description="The first and last year.")
    units: Units = Field(Units.model_construct(), description="Labels for sizes and weights.")
    population: Any = Field(description="Size classes, areas, categories, weight and natural mortality.")
    seasons: Entries = Field(min_length=1, description="The order of events in a year.")
    parameters: dict[str, Any] = Field({}, description="Quantities with names, to use in several places.")
    growth: Entries = Field([], description="Increments or matrices, for the 'growth' steps.")
    maturation: Any = Field(None, description="How immature categories become mature.")
    transitions: Entries = Field([], description="Other changes of category, for the 'transitions' steps.")
    movement: Entries = Field([], description="Routes between areas, for the 'movement' steps.")
    spawning: Any = Field(default_factory=dict, description="When and how spawning output is measured.")
    recruitment: Any = Field(description="At least its mean.")
    initial: Any = Field("unfished", description="The state of the stock at the start.")
    fishing: FishingSettings = Field(
        FishingSettings.model_construct(), description="The cap on exploitation."
    )
    fleets: dict[str, Any] = Field(
        {}, max_length=limits.MAX_FLEETS, description="The first that fishes is the main one."
    )
    data: dict[str, Any] = Field({}, description="The observations that the model is fitted to.")
    penalties: dict[str, Any] = Field({}, description="Further terms of the objective.")
    quantities: dict[str, Any] = Field({}, description="Further series to report.")
    advice: dict[str, Any] = Field({}, description="Reference points and projections, for `instar project`.")
    diagnostics: dict[str, Any] = Field({}, description="Settings for `instar diagnose`.")
    sensitivities: dict[str, Any] = Field(
        {}, description="Named changes to this model, for `instar diagnose`."
    )
    accepted_warnings: dict[str, str] = Field(
        {}, description="Names of warnings to accept, each with a reason that the report prints."
    )
