"""Which declarations the reference covers, under which titles, and how they nest."""

from dataclasses import dataclass
from typing import Any

from pydantic import Field

from instar.diagnostics.settings import DiagnosticSettings, ProfileSettings
from instar.forecast import settings as advice
from instar.forecast.recruitment import FUTURE_RECRUITMENT
from instar.harvest.reading import Controls
from instar.harvest.rebuilding import Goal
from instar.harvest.rules import RULES
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS
from instar.model.forms.count_likelihoods import COUNT_LIKELIHOODS
from instar.model.forms.curves import CURVES
from instar.model.forms.density_dependence import DENSITY_RESPONSES
from instar.model.forms.deviations import DEVIATIONS
from instar.model.forms.growth_matrices import GROWTH_MATRICES
from instar.model.forms.increments import INCREMENTS
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.forms.priors import PRIORS
from instar.model.forms.spreads import SPREADS
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.model_file import ModelFile, Units
from instar.model.observations import DATA
from instar.model.observations.measures import Measured
from instar.model.processes import PROCESSES
from instar.model.quantities.syntax import Covariate, Estimate, FromTable, Modifiers
from instar.model.sections.catches import CatchSettings
from instar.model.sections.fleets import FishingSettings, FleetSettings
from instar.model.sections.growth import GrowthSettings
from instar.model.sections.initial import INITIAL_STATES, Fished
from instar.model.sections.penalties import PENALTIES
from instar.model.sections.reported import QuantitySettings
from instar.model.sections.reproduction import RecruitmentSettings, SpawningSettings
from instar.model.sections.seasons import SeasonSettings
from instar.model.sections.structure import Ages, AreaSettings, CategorySettings, Population, Sizes, Years
from instar.model.sections.transfers import MaturationSettings, TransferSettings
from instar.model.settings import ANY
from instar.model.sources import TableSource
from instar.studies.loop import settings as loop
from instar.studies.observing.kinds import SAMPLING
from instar.studies.observing.reporting import ReportingSettings
from instar.studies.operating_model import OperatingSettings
from instar.studies.random_inputs import RandomSettings
from instar.studies.simtest.running import ESTIMATORS, SimtestSettings
from instar.studies.simtest.summary import SummarySettings
from instar.studies.study import StudySettings
from instar.studies.sweep import plan as sweep
from instar.yearly.job import BridgeSettings, JobSettings, SampleSettings


class InLoop(loop.InTheLoop):
    """An assessment in a closed loop takes the keys of an [estimator](#estimatorsname), with these in place of
    `assess`, `overlap` and `fit_first`."""

    type: str = Field("assessment", description="The kind of estimator.")
    by_area: dict[str, dict[str, Any]] = Field({}, alias="in", description="The keys that differ in an area.")


class LoopError(RandomSettings):
    """A random effect on one of `sample`, `catch` and `availability`."""

    sample: str | None = Field(None, description="An index under [sampling].")
    catch: str | None = Field(None, description="A fleet, whose catch it multiplies.")
    availability: str | None = Field(None, description="A fleet, whose share among stocks it multiplies.")


MODEL = {
    ModelFile: "Top level",
    Years: "years",
    Units: "units",
    Population: "population",
    Sizes: "population.sizes",
    Ages: "population.ages",
    CategorySettings: "population.categories",
    AreaSettings: "population.areas",
    DENSITY_RESPONSES: "population.density_dependence",
    SeasonSettings: "seasons",
    PROCESSES: "Processes",
    GrowthSettings: "growth",
    INCREMENTS: "Growth increments",
    SPREADS: "Growth spreads",
    GROWTH_MATRICES: "Growth matrices",
    MaturationSettings: "maturation",
    TransferSettings: "transitions and movement",
    SpawningSettings: "spawning",
    RecruitmentSettings: "recruitment",
    STOCK_RECRUIT: "Stock-recruit relations",
    INITIAL_STATES: "initial",
    FishingSettings: "fishing",
    FleetSettings: "fleets.NAME",
    CatchSettings: "fleets.NAME.catch",
    DATA: "data.NAME",
    LIKELIHOODS: "Likelihoods",
    COMPOSITION_LIKELIHOODS: "Composition likelihoods",
    COUNT_LIKELIHOODS: "Likelihoods of recaptures",
    PENALTIES: "penalties.NAME",
    QuantitySettings: "quantities.NAME",
    TableSource: "Tables",
    Measured: "What is measured",
    Estimate: "Estimates",
    PRIORS: "Priors",
    CURVES: "Curves",
    FromTable: "Values from a table",
    Modifiers: "Modifiers",
    Covariate: "Covariates",
    DEVIATIONS: "Deviations",
    advice.AdviceSettings: "advice",
    advice.AveragedYears: "advice.years",
    advice.OverfishingLimitSettings: "advice.overfishing_limit",
    advice.EconomicsSettings: "advice.economics",
    advice.RelationSettings: "advice.stock_recruit",
    advice.ProjectionSettings: "advice.projection",
    FUTURE_RECRUITMENT: "Future recruitment",
    RULES: "Harvest rules",
    Goal: "Goals of a rule",
    Controls: "Controls on a rule",
    DiagnosticSettings: "diagnostics",
    ProfileSettings: "diagnostics.profiles",
}
STUDY = {
    SimtestSettings: "A simulation test",
    OperatingSettings: "operating_model",
    RandomSettings: "operating_model.random.NAME",
    SAMPLING: "sampling.NAME",
    ESTIMATORS: "estimators.NAME",
    SummarySettings: "summary",
    loop.EvaluationSettings: "A closed loop",
    loop.Selection: "run",
    loop.ManagementSettings: "management",
    loop.ConditionSettings: "condition",
    ReportingSettings: "reporting",
    LoopError: "errors.NAME",
    InLoop: "assessments.NAME",
    loop.StrategySettings: "strategies.NAME",
    loop.TuningSettings: "strategies.NAME.tune",
    loop.PerformanceSettings: "performance",
    loop.GoalSettings: "performance.goals.NAME",
    sweep.SweepSettings: "A sweep",
    sweep.AxisSettings: "axes.NAME",
    sweep.ReportedSettings: "Quantities of a sweep",
    sweep.SeriesSettings: "series",
}
JOB = {JobSettings: "The job file", BridgeSettings: "bridge", SampleSettings: "sample"}
TITLES = MODEL | STUDY | JOB
# Sets of keys that many tables take. The reference lists each once.
SHARED = (TableSource, Measured)


@dataclass(frozen=True)
class Or:
    """Something declared, or else any value of some JSON types."""

    declared: Any
    types: tuple[str, ...]


# What a key holds, where it is declared as Any so that it can be checked later. A class of None means every class.
CONTENTS = {
    (JobSettings, "bridge"): (BridgeSettings, bool),
    (JobSettings, "sample"): (SampleSettings, bool),
    (JobSettings, "sensitivities"): (list[str], bool),
    (ModelFile, "population"): Population,
    (ModelFile, "seasons"): SeasonSettings,
    (ModelFile, "parameters"): ANY,
    (ModelFile, "growth"): GrowthSettings,
    (ModelFile, "maturation"): MaturationSettings,
    (ModelFile, "transitions"): TransferSettings,
    (ModelFile, "movement"): TransferSettings,
    (ModelFile, "spawning"): SpawningSettings,
    (ModelFile, "recruitment"): RecruitmentSettings,
    (ModelFile, "initial"): INITIAL_STATES,
    (ModelFile, "fleets"): FleetSettings,
    (ModelFile, "data"): DATA,
    (ModelFile, "penalties"): PENALTIES,
    (ModelFile, "quantities"): QuantitySettings,
    (Population, "areas"): Or(AreaSettings, ("string", "integer")),
    (Population, "categories"): Or(CategorySettings, ("string",)),
    (Population, "density_dependence"): DENSITY_RESPONSES,
    (SeasonSettings, "processes"): PROCESSES,
    (GrowthSettings, "increment"): INCREMENTS,
    (GrowthSettings, "spread"): SPREADS,
    (GrowthSettings, "matrix"): Or((GROWTH_MATRICES, TableSource), ("array",)),
    (RecruitmentSettings, "relation"): STOCK_RECRUIT,
    (Fished, "rates"): ANY,
    (FleetSettings, "catch"): CatchSettings,
    (DATA.members["composition"], "samples"): TableSource,
    (DATA.members["composition"], "likelihood"): COMPOSITION_LIKELIHOODS,
    (DATA.members["sex_ratio"], "likelihood"): COMPOSITION_LIKELIHOODS,
    (DATA.members["tag_recaptures"], "likelihood"): COUNT_LIKELIHOODS,
    (DATA.members["tag_recaptures"], "releases"): TableSource,
    (Estimate, "prior"): PRIORS,
    (Modifiers, "covariate"): Covariate,
    (advice.AdviceSettings, "years"): advice.AveragedYears,
    (advice.AdviceSettings, "overfishing_limit"): advice.OverfishingLimitSettings,
    (advice.AdviceSettings, "economics"): advice.EconomicsSettings,
    (advice.AdviceSettings, "stock_recruit"): advice.RelationSettings,
    (advice.AdviceSettings, "projection"): advice.ProjectionSettings,
    (advice.ProjectionSettings, "years"): advice.AveragedYears,
    (advice.ProjectionSettings, "recruitment"): FUTURE_RECRUITMENT,
    (DiagnosticSettings, "profiles"): Or(ProfileSettings, ("string",)),
    (StudySettings, "operating_model"): OperatingSettings,
    (StudySettings, "sampling"): SAMPLING,
    (OperatingSettings, "random"): RandomSettings,
    (SimtestSettings, "estimators"): ESTIMATORS,
    (SimtestSettings, "summary"): SummarySettings,
    (loop.EvaluationSettings, "management"): loop.ManagementSettings,
    (loop.EvaluationSettings, "condition"): loop.ConditionSettings,
    (loop.EvaluationSettings, "reporting"): ReportingSettings,
    (loop.EvaluationSettings, "errors"): LoopError,
    (loop.EvaluationSettings, "assessments"): InLoop,
    (loop.EvaluationSettings, "rules"): RULES,
    (loop.EvaluationSettings, "strategies"): loop.StrategySettings,
    (loop.EvaluationSettings, "performance"): loop.PerformanceSettings,
    (loop.StrategySettings, "rule"): Or(RULES, ("string",)),
    (loop.StrategySettings, "rule_by_area"): Or(RULES, ("string",)),
    (None, "rule_between"): Or(RULES, ("string",)),
    (None, "at_most"): Or(RULES, ("string", "number")),
    (loop.StrategySettings, "tune"): loop.TuningSettings,
    (sweep.SweepSettings, "axes"): sweep.AxisSettings,
    (sweep.SweepSettings, "quantities"): sweep.ReportedSettings,
    (sweep.SweepSettings, "series"): sweep.SeriesSettings,
    (None, "likelihood"): LIKELIHOODS,
    (None, "deviations"): DEVIATIONS,
    (None, "start"): ANY,
}
# Sections that the model passes on unread.
PASSED_ON = {(ModelFile, "advice"): advice.AdviceSettings, (ModelFile, "diagnostics"): DiagnosticSettings}
