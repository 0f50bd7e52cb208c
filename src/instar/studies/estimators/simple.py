"""Catch-survey analysis and the equilibrium length methods as estimators."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.data_poor import csa_model, length_methods
from instar.inputs.problems import refuse, suggest
from instar.model.settings import Key
from instar.studies.estimators.estimator import (
    ESTIMATORS,
    Assessed,
    AssessedArea,
    Estimator,
    EstimatorSettings,
    plan_of,
)
from instar.studies.observing.data import Data, Index, Lengths, rebinned
from instar.studies.observing.design import SamplePlan
from instar.studies.operating_model import OperatingModel
from instar.studies.outputs import oldest_exploitation
from instar.studies.study import Study

_FEWEST_YEARS = 5
_MORTALITY = "population.natural_mortality"


class _SimpleSettings(EstimatorSettings):
    lengths: str = Field(description="The name of a composition in [sampling].")
    group: str | None = Field(None, description="The one group of those lengths to use; by default, all.")
    fleet: str | None = Field(None, description="Whose catch is used; by default, that of all fleets.")


class _Simple(Estimator):
    def __init__(
        self, settings: _SimpleSettings, operating: OperatingModel, key: Key, *, needs_catches: bool = True
    ) -> None:
        super().__init__(settings.units(operating.grid, key), settings.pooling)
        self.years, self._lengths = operating.grid.years, settings.lengths
        self.samples = (settings.lengths,)
        self.plan: SamplePlan = plan_of(
            operating, settings.lengths, "composition", self.units, key / "lengths"
        )
        self.edges = self.plan.edges
        for name, given, valid in (
            ("group", settings.group, self.plan.groups),
            ("fleet", settings.fleet, operating.design.fleets),
        ):
            if given is not None and given not in valid:
                raise refuse(str(key / name), f"found '{given}'. {suggest(given, valid)}")
        self._groups = np.array([settings.group in (None, name) for name in self.plan.groups])
        fleets = operating.engine.rates.fleets
        landing = [name for name, part in operating.design.parts.items() if part == fleets[name].catch_part]
        self._fleets = landing if settings.fleet is None else [settings.fleet]
        if needs_catches and not self._fleets:
            raise refuse(str(key), "this method needs catches, and no fleet of the operating model fishes")

    def years_sampled(self, unit: AssessedArea) -> np.ndarray:
        return self.plan.amount @ unit.shares > 0

    def read(
        self, data: Data, unit: AssessedArea, last_year: int | None
    ) -> tuple[Data, np.ndarray, np.ndarray, np.ndarray]:
        """The unit's data; and by year its length counts, and its catch in weight and in numbers."""
        pooled = data.pooled(unit.shares[None], self.pooling)
        known, lengths = (
            self.years <= (np.inf if last_year is None else last_year),
            pooled.samples[self._lengths],
        )
        assert isinstance(lengths, Lengths)
        catches = [pooled.catches[name] for name in self._fleets]
        totals = (np.array([c.weight.sum((1, 2)), c.numbers.sum((1, 2))]) for c in catches)
        weight, numbers = sum(totals, np.zeros((2, len(known)))) * known
        return pooled, lengths.counts[:, :, 0, self._groups].sum((1, 2)) * known[:, None], weight, numbers


@ESTIMATORS.member("catch_survey")
class CatchSurveySettings(_SimpleSettings):
    """Catch-survey analysis (Collie, DeLong and Kruse), on an index in numbers that its lengths split into stages.

    Exploitable biomass is legal numbers at the time of the fishery × the mean weight in the latest catch.
    """

    natural_mortality: float = Field(gt=0, le=5, description="The yearly rate that the method assumes.")
    index: str = Field(description="The name of an index in numbers in [sampling].")
    stage_sizes: list[float] = Field(
        min_length=2,
        max_length=3,
        description="The lower sizes of pre-recruits (if used), recruits and post-recruits.",
    )
    catch_timing: float = Field(
        0.5, ge=0, le=1, description="Years from the survey to the middle of the fishery."
    )
    moult_probability: float = Field(
        1.0, gt=0, le=1, description="The share of pre-recruits that moult into recruits in a year."
    )
    recruit_catchability: float = Field(
        1.0, gt=0, description="That of recruits to the survey, relative to post-recruits."
    )

    def build(self, study: Study, operating: OperatingModel, key: Key) -> Estimator:
        return CatchSurvey(self, operating, key)


class CatchSurvey(_Simple):
    def __init__(self, settings: CatchSurveySettings, operating: OperatingModel, key: Key) -> None:
        super().__init__(settings, operating, key)
        self.settings, index = (
            settings,
            plan_of(operating, settings.index, "index", self.units, key / "index"),
        )
        self.samples, self._index = (*self.samples, settings.index), index
        if getattr(index.settings, "units", "") != "numbers":
            raise refuse(str(key / "index"), f"'{settings.index}' must have units = 'numbers'")
        if len({(each.settings.fleet, each.settings.part or "total") for each in (index, self.plan)}) > 1:
            message = f"'{settings.lengths}' cannot split '{settings.index}' into stages"
            raise refuse(str(key / "lengths"), f"{message}, as they differ in their fleet or part")
        if (np.diff([self.edges[0] - 1e-9, *settings.stage_sizes, self.edges[-1]]) <= 0).any():
            raise refuse(
                str(key / "stage_sizes"),
                f"expected rising sizes from {self.edges[0]:g} to {self.edges[-1]:g}",
            )
        if (index.amount.any(1) & self.plan.amount.any(1)).sum() < _FEWEST_YEARS:
            raise refuse(
                str(key), f"it needs at least {_FEWEST_YEARS} years that have both the index and lengths"
            )

    def years_sampled(self, unit: AssessedArea) -> np.ndarray:
        return super().years_sampled(unit) & (self._index.amount @ unit.shares > 0)

    def estimate(self, data: Data, unit: AssessedArea, *, last_year: int | None = None) -> Assessed:
        settings = self.settings
        pooled, counts, weight, numbers = self.read(data, unit, last_year)
        index = pooled.samples[settings.index]
        assert isinstance(index, Index)
        legal, fitted = np.full(len(self.years), np.nan), np.full((2, len(self.years)), np.nan)
        surveyed = np.flatnonzero((index.seen[:, 0, 0] > 0) & counts.any(1))
        converged, message, q = False, f"There are fewer than {_FEWEST_YEARS} surveys.", np.nan
        with np.errstate(all="ignore"):
            if len(surveyed) >= _FEWEST_YEARS:
                span = slice(surveyed[0], surveyed[-1] + 1)
                stages = rebinned(counts, self.edges, np.array([*settings.stage_sizes, np.inf]), tails=False)
                indices = np.full(stages.shape, np.nan)
                indices[surveyed] = (stages * (index.value[:, 0, 0] / counts.sum(1))[:, None])[surveyed]
                # In these units the method's usual offset is small, whatever those of the index are.
                indices = (indices[span] / np.nanmean(indices)).T
                fit = csa_model.fit(
                    csa_model.CatchSurvey(
                        indices, numbers[span] / numbers[span].mean(), settings.natural_mortality, settings.catch_timing,
                        settings.moult_probability, settings.recruit_catchability,
                    )
                )  # fmt: skip
                legal[span], fitted[:, span] = (
                    fit.legal * numbers[span].mean(),
                    (indices.sum(0), fit.fitted.sum(0)),
                )
                converged, q = bool(fit.converged), float(fit.q)
                message = (
                    "" if converged else "Catch-survey analysis did not converge, or gave no upper limit."
                )
            # A closed year has the mean weight of the latest catch before it, or else of the first.
            fished = np.maximum.accumulate(
                np.where(numbers > 0, np.arange(len(numbers)), (numbers > 0).argmax())
            )
            survival = np.exp(-settings.natural_mortality * settings.catch_timing)
            biomass = legal * survival * (weight / numbers)[fished]
        series = {
            "legal_numbers": legal,
            "exploitable_biomass": biomass,
            "fishable_biomass": biomass - weight / 2,
        }
        return Assessed(
            series | {"landings": weight}, converged and q > 0, message, fitted={settings.index: fitted}
        )


@ESTIMATORS.member("lengths")
class LengthMethodSettings(_SimpleSettings):
    """An equilibrium length method, applied to each year's lengths of the catch.

    Its fishing mortality F gives an exploitation rate of 1 − exp(−F), and exploitable biomass is catch / that rate.
    'cohort' also gives `mean_numbers`, from all classes of the lengths raised to the catch in numbers.
    """

    method: Literal["catch-curve", "cumulative", "beverton-holt", "cohort"] = Field(
        description="A catch curve (plain or cumulative), the mean length, or Jones' analysis."
    )
    natural_mortality: float | None = Field(
        None, gt=0, le=5, description="Leave it out to estimate it, as the Z of the latest lengths."
    )
    linf: float = Field(gt=0, description="The von Bertalanffy asymptotic size that the method assumes.")
    k: float = Field(gt=0, le=20, description="The von Bertalanffy growth rate, per year, that it assumes.")
    full_size: float | None = Field(
        None, gt=0, description="Where selection is full; by default, past the peak."
    )
    terminal_exploitation: Annotated[float, Field(gt=0, lt=1)] | Literal["known"] | None = Field(
        None, description="F/Z in the last class of 'cohort'; 'known' for each year's expected true value."
    )
    years_pooled: int = Field(1, ge=1, description="How many years' lengths, up to each year, are added up.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.method == "cohort") != (self.terminal_exploitation is not None):
            raise ValueError("terminal_exploitation is needed by the method 'cohort', and by no other")
        if self.method == "cohort" and self.natural_mortality is None:
            raise ValueError("the method 'cohort' needs natural_mortality")
        if self.full_size is not None and self.full_size >= self.linf:
            raise ValueError("full_size must be below linf")
        return self

    def build(self, study: Study, operating: OperatingModel, key: Key) -> Estimator:
        return LengthMethod(self, operating, key)


class LengthMethod(_Simple):
    def __init__(self, settings: LengthMethodSettings, operating: OperatingModel, key: Key) -> None:
        super().__init__(settings, operating, key, needs_catches=settings.natural_mortality is not None)
        self.settings = settings
        if settings.natural_mortality is None and (
            operating.design.fleets or _MORTALITY not in operating.parameters.names
        ):
            raise refuse(
                str(key / "natural_mortality"),
                f"this key is required, unless nothing is fished and the operating model writes {_MORTALITY} "
                "as one estimate, such as { start = 0.3 }",
            )
        self._terminal = {
            unit.name: oldest_exploitation(operating.expected.history, self._fleets, unit.areas)
            if settings.terminal_exploitation == "known"
            else np.full(len(self.years), settings.terminal_exploitation or np.nan)
            for unit in self.units
        }
        usable = (self.edges[1:] <= length_methods.NEAR_LINF * settings.linf) & (
            self.edges[:-1] >= (settings.full_size or 0)
        )
        if usable.sum() < length_methods.FEWEST_CLASSES:
            raise refuse(
                str(key / "linf"), f"fewer than {length_methods.FEWEST_CLASSES} classes lie well below it"
            )

    def mortality(self, counts: np.ndarray, terminal: float) -> tuple[float, float]:
        """Z less any given M; and from cohort analysis, the mean number in the sea for each animal caught."""
        settings, edges = self.settings, self.edges
        growth = settings.linf, settings.k
        chosen = length_methods.suggest_classes(edges, counts, settings.linf)
        if settings.full_size is not None:
            enough = (counts >= length_methods.FEWEST_ANIMALS) & (
                edges[1:] <= length_methods.NEAR_LINF * settings.linf
            )
            chosen = enough & (edges[:-1] >= settings.full_size)
        if not chosen.any():
            return np.nan, np.nan
        first, last = np.flatnonzero(chosen)[[0, -1]]
        if settings.method == "cohort":
            catch = np.append(counts[:last], counts[last:].sum())
            assert settings.natural_mortality is not None
            numbers = length_methods.cohort_analysis(
                np.append(edges[: last + 1], np.inf), catch, *growth, settings.natural_mortality, terminal
            ).mean_numbers
            return float(catch[first:].sum() / numbers[first:].sum()), float(numbers.sum() / catch.sum())
        if settings.method == "beverton-holt":
            total = length_methods.beverton_holt(
                (edges[1:] + edges[:-1]) / 2, counts, *growth, full_size=edges[first]
            )[0]
        elif settings.method == "cumulative":
            total = length_methods.cumulative_catch_curve(edges, counts, chosen, *growth).z
        else:
            total = length_methods.catch_curve(edges, counts, chosen, *growth).z
        return float(total - (settings.natural_mortality or 0.0)), np.nan

    def estimate(self, data: Data, unit: AssessedArea, *, last_year: int | None = None) -> Assessed:
        _, counts, weight, numbers = self.read(data, unit, last_year)
        (fishing, per_catch), sampled = np.full((2, len(self.years)), np.nan), np.flatnonzero(counts.any(1))
        with np.errstate(all="ignore"):
            for year in sampled:
                pooled = counts[max(year + 1 - self.settings.years_pooled, 0) : year + 1].sum(0)
                fishing[year], per_catch[year] = self.mortality(pooled, self._terminal[unit.name][year])
            if self.settings.natural_mortality is None:
                latest = float(fishing[sampled[-1]]) if len(sampled) else np.nan
                message = "" if latest > 0 else "The latest lengths gave no mortality above 0."
                return Assessed({}, latest > 0, message, parameters={_MORTALITY: latest})
            biomass = np.where((fishing > 0) & (weight > 0), weight / -np.expm1(-fishing), np.nan)
        series = {
            "exploitable_biomass": biomass,
            "fishable_biomass": biomass - weight / 2,
            "landings": weight,
            "mean_numbers": per_catch * numbers,
        }
        usable = bool(len(sampled) and np.isfinite(biomass[sampled[-1]]))
        failure = "The latest lengths gave no fishing mortality above 0, or their year had no catch."
        return Assessed(series, usable, "" if usable else failure)
