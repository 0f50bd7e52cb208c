"""What the `[advice]` section of a model file may say."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from instar.model.settings import Label, Labels, OneOrMore, Settings

MAX_DRAWS = 100_000
MAX_YEARS = 200
MAX_SCENARIOS = 100

Amount = Annotated[float, Field(ge=0)]
Amounts = Annotated[list[Amount], OneOrMore]


class AveragedYears(Settings):
    """The years whose average stands for the future, each written like "2015-2020"."""

    fishing: Label | None = Field(None, description="Each fleet's rate or catch. By default, the last year.")
    selectivity: Label | None = Field(
        None, description="With retention and discard mortality. By default, the last year."
    )
    natural_mortality: Label | None = Field(None, description="By default, the last year.")
    season_length: Label | None = Field(None, description="By default, the last year.")
    growth: Label | None = Field(
        None, description="With weight, maturity, movement and all other biology. By default, the last year."
    )
    recruitment: Label | None = Field(None, description="By default the model's own mean is used.")
    multiplier: Label | None = Field(
        None,
        description="With a stock-recruit relation: it is scaled by the mean deviation from it in these years.",
    )
    sex_ratio: Label | None = Field(
        None, description="With the sizes and seasons of recruits. By default those of `recruitment`, or all."
    )


class OverfishingLimitSettings(Settings):
    """The overfishing limit of the North Pacific Fishery Management Council's tier system for crab."""

    tier: Literal[3, 4] = Field(
        description="3 takes F35% and B35% as proxies for MSY; 4 takes natural mortality and a mean biomass."
    )
    alpha: float = Field(0.1, ge=0, lt=1, description="The relative biomass at which the slope reaches 0.")
    beta: float = Field(0.25, ge=0, le=1, description="The relative biomass below which the fishery closes.")
    buffer: float = Field(0.0, ge=0, le=1, description="The acceptable catch is (1 − buffer) × the limit.")
    gamma: float = Field(1.0, gt=0, description="Tier 4: the proxy for F_MSY is gamma × natural mortality.")
    natural_mortality: float | str | None = Field(
        None, description="Tier 4: a number or a parameter's name. By default, the mean M of spawners."
    )
    biomass_years: Label | None = Field(
        None, description="Tier 4: the years whose mean biomass is the proxy for B_MSY. By default, all."
    )

    @model_validator(mode="after")
    def _suits_the_tier(self) -> Self:
        if isinstance(self.natural_mortality, float) and self.natural_mortality <= 0:
            raise ValueError(f"natural_mortality must be above 0, found {self.natural_mortality:g}")
        return self


class EconomicsSettings(Settings):
    """Profit = price × landings − cost × rate, which gives the maximum economic yield."""

    price: Any = Field(
        1.0, description="Per unit of weight: a number, a list by size class, or a table by labels."
    )
    cost: Amount | None = Field(None, description="The cost of a year's fishing at a rate of 1.")
    cost_share: Amount | None = Field(None, description="In place of `cost`: recent costs / recent revenue.")
    discount_rate: float = Field(
        0.0, ge=0, le=1, description="Such as 0.05: next year's profit is worth 1 / 1.05."
    )

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        self.exactly_one("cost", "cost_share")
        return self


class RelationSettings(Settings):
    """A stock-recruit relation for reference points and projections alone. The fit is unchanged."""

    form: str = Field(description="Such as 'beverton_holt' or 'ricker'.")
    steepness: float = Field(
        description="Recruitment at a fifth of unfished spawning, as a share of unfished."
    )
    lag: int = Field(1, ge=1, le=50, description="Years from spawning to recruitment.")
    through: Literal["average", "unfished"] = Field(
        "average",
        description="It passes through the average spawners and recruits of years.recruitment, or has the "
        "model's mean recruitment when unfished.",
    )


class ProjectionSettings(Settings):
    """The projections behind the decision table."""

    length: int = Field(5, ge=1, le=MAX_YEARS, description="Years of fishing.")
    catches: Amounts = Field([], description="Constant catches to try.")
    rates: Amounts = Field([], description="Constant rates to try.")
    recruitment: Any = Field("resample", description="'resample', 'lognormal' or 'constant', with settings.")
    other_fleets: Literal["rate", "catch", "none"] = Field(
        "rate", description="What the fleets that are not managed keep to: their average rate or catch."
    )
    years: Any = Field({}, description="Averaged years that differ from those of the reference points.")
    target_biomass: float | None = Field(
        None, gt=0, description="A fixed target in place of each draw's own."
    )


class AdviceSettings(Settings):
    """Reference points and projections, for `instar project`."""

    fleets: Labels = Field(
        [], description="The managed fleets; others stay at their average. By default, all that land a catch."
    )
    zones: Labels = Field(
        [], description="Areas, or groups of them, that each get their own status, catch and risks."
    )
    season_share: dict[str, Amount] = Field(
        {}, description="How the managed rate and catch are shared among seasons. By default, as recently."
    )
    spawners: str | None = Field(
        None, description="The reported quantity behind F35%. By default, the model's spawning output."
    )
    biomass: str | None = Field(
        None, description="The reported quantity by which status is judged. By default, `spawners`."
    )
    exploited_biomass: str = Field(
        "exploitable_biomass", description="The exploitation rate is landings / this reported quantity."
    )
    spawning_ratio: float = Field(0.35, gt=0, lt=1, description="The 35% of F35% and B35%.")
    reference_years: Label | None = Field(None, description="A year, or years, to measure levels against.")
    target: Literal["msy", "mey", "spawning_ratio", "reference_years"] | None = Field(
        None, description="By default MSY; with an overfishing limit, its tier's proxy."
    )
    limit: float = Field(0.5, gt=0, le=1, description="The limit biomass, as a share of the target.")
    uncertainty: Literal["mode", "covariance", "posterior"] | None = Field(
        None, description="By default the posterior if it was sampled, and otherwise the covariance."
    )
    draws: int = Field(500, ge=1, le=MAX_DRAWS, description="Draws of parameters and future recruitment.")
    seed: int = Field(1, ge=0, description="The same seed gives the same draws.")
    changes: dict[str, Any] = Field({}, description="Keys of the model that differ in the future.")
    years: Any = Field({}, description="The years that are averaged.")
    overfishing_limit: Any = Field(None, description="The tier rule for crab, if it applies.")
    stock_recruit: Any = Field(None, description="A stock-recruit relation for the future alone.")
    msy_by_area: bool | None = Field(
        None,
        description="Whether to find the MSY with a rate for each area. By default, for up to six areas.",
    )
    economics: Any = Field(None, description="Prices and costs, for the maximum economic yield.")
    projection: Any = Field({}, description="The projections.")
    scenarios: dict[str, Any] = Field(
        {},
        max_length=MAX_SCENARIOS,
        description="Each has a `rule` with its settings, any controls, and perhaps `changes`. "
        "In place of the rule, `rule_by_zone` gives each zone its own.",
    )
