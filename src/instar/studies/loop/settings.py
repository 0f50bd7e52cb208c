"""What the study file of a closed-loop evaluation may say."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from instar.forecast.settings import Amount
from instar.harvest.reading import Controls
from instar.model.settings import Label, Labels, Settings
from instar.studies.study import StudySettings


class ManagementSettings(Settings):
    """The years that are simulated, and the fleets that advice applies to."""

    first_year: int | None = Field(None, description="By default, the year after the operating model's last.")
    years: int = Field(20, ge=1, le=200, description="How many years are managed.")
    fleets: Labels = Field(
        [],
        description="They share the TAC. By default those of the model's advice; in format 1, the first that fishes.",
    )
    followers: Labels = Field(
        [],
        description="Fleets whose catch keeps its recent ratio to theirs. The rest keep their recent effort.",
    )
    recent_years: Label | None = Field(
        None,
        description="They set where and when fleets fish. By default those of the model's advice; "
        "in format 1, the last five.",
    )
    sharing: Literal["recent_catch", "biomass"] | None = Field(
        None,
        description="Whether a TAC is shared among areas, seasons and fleets as the recent catch was, or follows "
        "their biomass. By default the first, as in a projection; in format 1, the second.",
    )
    tac: dict[Label, Amount] = Field(
        {}, description="The latest TAC by area; by default, the latest landings."
    )


class ConditionSettings(Settings):
    """Recruitment is scaled in each replicate, so that quantity[year] / quantity[reference_year] = ratio."""

    quantity: str = Field("exploitable_biomass", description="A reported quantity that adds up over areas.")
    year: int | None = Field(None, description="By default, the last before management begins.")
    reference_year: int = Field(description="The earlier year that it is compared with.")
    ratio: dict[Label, Annotated[float, Field(gt=0, lt=1)]] = Field(min_length=1, description="By area.")
    times: float = Field(1.0, gt=0, description="Multiplies all the ratios.")


class InTheLoop(Settings):
    """What an assessment in a closed loop takes, beside the keys of an estimator."""

    catch_multiplier: float = Field(1.0, gt=0, lt=100, description="Reported catches are multiplied by this.")
    test_every_refit: bool = Field(
        False,
        description="Gives every refit the full test of convergence at once, and defers none. It is slower.",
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


class StrategySettings(Controls):
    """An assessment, a rule, and how its advice is applied."""

    description: str = Field("", description="Shown beside its name in the report.")
    rule: Any = Field(
        None, description="A table with 'rule', or the name of one under [rules] or [advice.scenarios]."
    )
    rule_by_area: dict[Label, Any] = Field({}, description="In place of that, one for each area.")
    assessment: str | None = Field(None, description="One of [assessments], or 'perfect' for the truth.")
    assess_by: Label | None = Field(
        None, description="The level that the rule is applied at; by default, tac_by."
    )
    tac_by: Label | None = Field(None, description="One of [levels]. By default there is one TAC.")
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

    quantity: str = Field(
        description="A reported quantity that adds up over areas, or 'biomass_over_target'."
    )
    share: float = Field(gt=0, description="Of its value in the reference year, or of the target.")
    probability: float = Field(0.5, gt=0, lt=1, description="How often the scorecard expects it to be met.")


class PerformanceSettings(Settings):
    """How strategies are judged."""

    reference_year: int | None = Field(None, description="By default, the operating model's first.")
    year: int | None = Field(None, description="The year of judgement; by default, the last.")
    catch_years: Label | None = Field(None, description="By default, all that are managed.")
    goals: dict[str, GoalSettings] = Field(
        {},
        description="By default, biomass above the limit and the target of the model's advice; "
        "in format 1, spawning output above 20% and 40%.",
    )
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

    @property
    def follows_advice(self) -> bool:
        """Whether defaults come from the model's advice, as in a projection. Format 1 has its own."""
        names_a_future = isinstance(self.operating_model, Mapping) and "future" in self.operating_model
        return self.format > 1 or names_a_future
