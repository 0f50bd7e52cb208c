"""What every estimator has in common: the areas that it assesses, and what it hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse, suggest
from instar.model.grid import AREA, Grid
from instar.model.settings import Family, Key, Label, Labels, Option
from instar.studies.observing.data import Data, Pooling
from instar.studies.observing.design import SamplePlan
from instar.studies.operating_model import OperatingModel
from instar.studies.outputs import Series
from instar.studies.study import Study, members


@dataclass(frozen=True, eq=False)
class AssessedArea:
    """Areas that are assessed together. `shares` is how much of each area's data the assessment is given."""

    name: str
    areas: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Assessed:
    """What an estimator made of one unit's data. One that failed has `converged` false, and says why.

    Attributes:
        series: Quantities that add up over areas, on the operating model's years; NaN where there is none.
        fitted: For each index, what was observed and what was fitted, on axes (2, year).
        parameters: Estimates by name.
        fit: The estimator's own record of how it came by them.
    """

    series: Series
    converged: bool
    message: str = ""
    attempts: int = 1
    fitted: Series = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    fit: Any = None


class Estimator:
    """An estimator that is ready for one scenario. It is pickled for the workers, and sees only `Data`.

    Attributes:
        samples: Those of the sampling design that it uses.
        own_data: The operating model's own data sets that it needs observations for.
        digest: Changes with any input that its settings do not show.
    """

    samples: tuple[str, ...] = ()
    own_data: tuple[str, ...] = ()
    digest = ""

    def __init__(self, units: list[AssessedArea], pooling: Pooling) -> None:
        self.units, self.pooling = units, pooling

    def warm_up(self, data: Data) -> None:
        """Prepare on data that are the same for every replicate, so that no result depends on an earlier one."""

    def years_sampled(self, unit: AssessedArea) -> np.ndarray:
        """For a method that works year by year, which of the operating model's years the design lets it assess."""
        raise NotImplementedError

    def estimate(self, data: Data, unit: AssessedArea, *, last_year: int | None = None) -> Assessed:
        """Assess a unit on the data up to `last_year`. A failure is reported in the estimate, not raised."""
        raise NotImplementedError


class EstimatorSettings(Option):
    """An estimator, and the areas that it is applied to."""

    assess: Labels = Field(
        ["all"],
        min_length=1,
        description="One assessment for each label, such as 'north' or 'a + b'; 'each' for every area.",
    )
    overlap: dict[Label, dict[Label, float]] = Field(
        {}, description="By assessment, the share of other areas' data that gets into it."
    )
    pooling: Pooling = Field("summed", description="How the length samples of several areas are combined.")

    def units(self, grid: Grid, key: Key) -> list[AssessedArea]:
        labels = list(grid.areas) if self.assess == ["each"] else list(dict.fromkeys(self.assess))
        for label in self.overlap:
            if label not in labels:
                raise refuse(str(key / "overlap"), f"'{label}' is not assessed. {suggest(label, labels)}")
        units = []
        for label in labels:
            areas = members(grid, AREA, label, key / "assess")
            shares = areas * 1.0
            for other, share in self.overlap.get(label, {}).items():
                if not 0 <= share <= 1:
                    raise refuse(
                        str(key / "overlap" / label / other), f"found {share:g}, but expected 0 to 1"
                    )
                shares[members(grid, AREA, other, key / "overlap" / label)] = share
            units.append(AssessedArea(label, areas, shares))
        return units

    def build(self, study: Study, operating: OperatingModel, key: Key) -> Estimator:
        raise NotImplementedError


ESTIMATORS: Family[EstimatorSettings] = Family("estimator", chosen_by="type")


def plan_of(
    operating: OperatingModel, name: str, kind: str, units: list[AssessedArea], key: Key
) -> SamplePlan:
    """The sample that an estimator asks for, which must be of the right type and reach all its units."""
    plans = {n: each for n, each in operating.design.plans.items() if each.settings.option_name == kind}
    if name not in plans:
        raise refuse(str(key), f"[sampling] has no {kind} called '{name}'. {suggest(name, plans)}")
    for unit in units:
        if not (plans[name].amount * unit.shares).any():
            raise refuse(str(key), f"'{name}' is never sampled in '{unit.name}'")
    return plans[name]
