"""The top level of a model file."""

from typing import Annotated, Any

from pydantic import Field

from instar.inputs import limits
from instar.model.sections.fleets import FishingSettings
from instar.model.sections.structure import Years
from instar.model.settings import OneOrMore, Settings

FORMAT = 1
Entries = Annotated[list[Any], OneOrMore]


class Units(Settings):
    """Labels for reports. Nothing is converted."""

    size: str = "mm"
    weight: str = "t"


class ModelFile(Settings):
    """A model file."""

    format: int = Field(description=f"The version of the file format: write format = {FORMAT}.")
    name: str = "Unnamed stock"
    description: str = ""
    simulated: str | None = Field(
        None, description="Says which data are simulated. Reports show it prominently."
    )
    years: Years
    units: Units = Units.model_construct()
    population: Any = Field(description="Size classes, areas, categories, weight and natural mortality.")
    seasons: Entries = Field(min_length=1, description="The order of events in a year.")
    parameters: dict[str, Any] = Field({}, description="Quantities with names, to use in several places.")
    growth: Entries = []
    maturation: Any = None
    transitions: Entries = []
    movement: Entries = []
    spawning: Any = Field(default_factory=dict)
    recruitment: Any = Field(description="At least its mean.")
    initial: Any = "unfished"
    fishing: FishingSettings = FishingSettings.model_construct()
    fleets: dict[str, Any] = Field(
        {}, max_length=limits.MAX_FLEETS, description="The first that fishes is the main one."
    )
    data: dict[str, Any] = {}
    penalties: dict[str, Any] = {}
    quantities: dict[str, Any] = {}
    advice: dict[str, Any] = Field({}, description="Reference points and projections, for `instar project`.")
    diagnostics: dict[str, Any] = Field({}, description="Settings for `instar diagnose`.")
    sensitivities: dict[str, Any] = Field(
        {}, description="Named changes to this model, for `instar diagnose`."
    )
