"""What the study file of a closed-loop evaluation may say."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from instar.model.settings import Label, Labels, Settings
from instar.studies.study import StudySettings

Share = Annotated[float, Field(ge=0)]


class ManagementSettings(Settings):
    """The years that are simulated, and the fleets that advice applies to."""

    first_year: int | None = Field(None, description="By default, the year after the operating model's last.")
    years: int = Field(20, ge=1, le=200, description="How many years are managed.")
    fleets: Labels = Field([], description="They share the TAC. By default, the first fleet that fishes.")
    followers: Labels = Field(
        [],
        description="Fleets whose catch keeps its recent ratio to theirs. The rest keep their recent effort.",
    )
    recent_years: Label | None = Field(
        None, description="They set where and when fleets fish. By default, the five before the first."
    )
    tac: dict[Label, Share] = Field(
        {}, description="The latest TAC by area; by default, the latest landings."
    )


class ConditionSettings(Settings):
    """Recruitment is scaled in each replicate, so that quantity[year] / quantity[reference_year] = ratio."""

    quantity: str = Field("exploitable_biomass", description="A reported quantity that adds up over areas.")
    year: int | None = Field(None, description="By default, the last before management begins.")
    reference_year: int = Field(description="The earlier year that it is compared with.")
    ratio: dict[Label, Annotated[float, Field(gt=0, lt=1)]] = Field(min_length=1, description="By area.")
    times: float = Field(1.0, gt=0, description="Multiplies all the ratios.")


class ReportingSettings(Settings):
    """The areas that data are recorded by."""

    areas: Labels = Field([], description="By default, each area of the operating model.")
    latest_index: dict[str, dict[Label, Annotated[float, Field(gt=0)]]] = Field(
        {},
        description="By index and area: its expected value in the last year before management, which sets q.",
    )
    sample_size_times: float = Field(
        1.0, gt=0, le=1000, description="Multiplies the size of every length or age sample."
    )
    size_correlation: Annotated[float, Field(ge=0, lt=1)] | None = Field(
        None, description="Makes length samples normal, with this correlation between neighbouring classes."
    )


class TuningSettings(Settings):
    """A setting of the rule is searched for, so that a goal of [performance] is met just this often."""

    setting: str = Field(description="A dotted key of the rule, such as 'rate' or 'aim.share'.")
    between: list[float] = Field(
        min_length=2,
        max_length=2,
        description="Two values, of which one meets the goal often enough and one does not.",
    )
    goal: str = Field(description="The name of one of performance.goals.")
    probability: float = Field(gt=0, lt=1, description="The share of replicates that must meet it.")
    area: Label = Field("all", description="Where it must be met.")
    scenario: str | None = Field(None, description="By default, the first that is run.")
    steps: int = Field(7, ge=1, le=30, description="Each halves the range.")


class StrategySettings(Settings):
    """An assessment, a rule, and how its advice is applied."""

    description: str = Field("", description="Shown beside its name in the report.")
    rule: Any = Field(None, description="A table with 'rule', or the name of one under [rules].")
    rule_by_area: dict[Label, Any] = Field({}, description="In place of that, one for each area.")
    assessment: str | None = Field(None, description="One of [assessments], or 'perfect' for the truth.")
    assess_by: Label | None = Field(
        None, description="The level that the rule is applied at; by default, tac_by."
    )
    tac_by: Label | None = Field(None, description="One of [levels]. By default there is one TAC.")
    maximum_change: Share | None = Field(None, description="Of the TAC or effort in a year, as a share.")
    minimum_change: Share = Field(0.0, description="Smaller changes are not made.")
    delay: int = Field(0, ge=0, le=10, description="Further years before advice takes effect.")
    minimum_size: Any = Field(None, description="A new size limit, or one for each sex.")
    maximum_size: Any = Field(None, description="A new upper size limit, or one for each sex.")
    closed_areas: Labels = Field([], description="Areas in which the managed fleets may not fish.")
    closed_seasons: Labels = Field([], description="Seasons in which they may not fish.")
    tune: Any = Field(
        None, description="Searches for the value of one setting of the rule that meets a stated risk."
    )

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.rule is None) == (not self.rule_by_area):
            raise ValueError("give exactly one of rule and rule_by_area")
        return self


class GoalSettings(Settings):
    """The true quantity in the year of judgement exceeds this share of that in the reference year."""

    quantity: str = Field(description="A reported quantity that adds up over areas.")
    share: float = Field(gt=0, description="Of its value in the reference year.")
    probability: float = Field(0.5, gt=0, lt=1, description="How often the scorecard expects it to be met.")


class PerformanceSettings(Settings):
    """How strategies are judged."""

    reference_year: int | None = Field(None, description="By default, the operating model's first.")
    year: int | None = Field(None, description="The year of judgement; by default, the last.")
    catch_years: Label | None = Field(None, description="By default, all that are managed.")
    goals: dict[str, GoalSettings] = Field({}, description="By default, spawning output above 20% and 40%.")
    review_years: list[int] = Field(
        [],
        description="Last years of data whose assessments are kept in full. By default, the first and last.",
    )


class Selection(Settings):
    """What is run unless the command line chooses."""

    scenarios: Labels = Field([], description="By default, all.")
    strategies: Labels = Field([], description="By default, all.")


class EvaluationSettings(StudySettings):
    """The top level of the file."""

    run: Selection = Field(
        Selection.model_construct(), description="What is run unless the command line chooses."
    )
    management: Any = Field(default_factory=dict, description="The years that are managed, and the fleets.")
    condition: Any = Field(None, description="The status of the stock when management begins.")
    reporting: Any = Field(default_factory=dict, description="The areas that data are recorded by.")
    errors: dict[str, Any] = Field({}, description="Random effects on a `sample`, `catch` or `availability`.")
    levels: dict[str, Labels] = Field({}, description="Ways to divide the stock, such as zones and regions.")
    assessments: dict[str, Any] = Field({}, description="The methods that strategies may use, by name.")
    rules: dict[str, Any] = Field({}, description="Rules that strategies may use, by name.")
    strategies: dict[str, Any] = Field(min_length=1, description="The strategies to compare, by name.")
    performance: Any = Field(default_factory=dict, description="How strategies are judged.")
