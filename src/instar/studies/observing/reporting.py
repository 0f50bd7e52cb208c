"""The areas that data are recorded by, each of which may hold several stocks."""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse, suggest
from instar.model.grid import AREA, Grid
from instar.model.settings import Key, Label, Labels, Settings
from instar.studies.observing.design import Design
from instar.studies.observing.kinds import IndexSampling
from instar.studies.study import area_sets, members


class ReportingSettings(Settings):
    """How data are recorded."""

    areas: Labels = Field([], description="By default, each area of the operating model.")
    latest_index: dict[str, dict[Label, Annotated[float, Field(gt=0)]]] = Field(
        {},
        description="By index and area: its expected value in the last year before management, which sets q.",
    )
    sample_size_times: float = Field(
        1.0,
        gt=0,
        le=1000,
        description="Multiplies the size of every length, age or tag sample under [sampling].",
    )
    size_correlation: Annotated[float, Field(ge=0, lt=1)] | None = Field(
        None, description="Makes length samples normal, with this correlation between neighbouring classes."
    )
    research_fishing: bool | Labels = Field(
        False,
        description="Whether a closed fishery still gives catch rates and samples; or the data sets that it gives.",
    )


@dataclass(frozen=True, eq=False)
class Reporting:
    """`design` is on the reporting areas, and `regions[region, area]` says which areas each one holds.

    Attributes:
        by_effort: Whether catch rates pool as total catch over total effort, and not as a mean weighted by catch.
        catchability, latest: By index and region: its q, or the latest value that sets it.
        research: The data that go on being collected where their fishery is closed.
    """

    design: Design
    regions: np.ndarray
    by_effort: bool = False
    catchability: dict[str, np.ndarray] = field(default_factory=dict)
    latest: dict[str, np.ndarray] = field(default_factory=dict)
    size_correlation: float | None = None
    research: tuple[str, ...] = ()


def _coarser(grid: Grid, names: list[str], regions: np.ndarray) -> Grid:
    groups = {}
    for name, areas in grid.groups.get(AREA, {}).items():
        inside = regions[:, areas].sum(1)
        if ((inside == 0) | (inside == regions.sum(1))).all() and name not in names:
            groups[name] = np.flatnonzero(inside).tolist()
    return replace(grid, areas=tuple(names), groups=grid.groups | {AREA: groups})


def plan_reporting(settings: ReportingSettings, design: Design, own_data: list[str], key: Key) -> Reporting:
    grid, names = design.grid, settings.areas or list(design.grid.areas)
    regions = area_sets(grid, names, key / "areas") if settings.areas else np.eye(len(names), dtype=bool)
    if not regions.any(0).all():
        raise refuse(
            str(key / "areas"), f"none of these holds the area '{grid.areas[regions.any(0).argmin()]}'"
        )
    coarse, plans = _coarser(grid, names, regions), {}
    for name, plan in design.plans.items():
        amount = (plan.amount[:, None] * regions).max(-1)
        if not isinstance(plan.settings, IndexSampling):
            amount = np.ceil(amount * settings.sample_size_times)
        # Once it is managed, a fleet may fish in any year.
        visible = np.where((grid.years > grid.last_data_year)[:, None, None], plan.in_reach, plan.visible)
        plans[name] = replace(
            plan, amount=amount, in_reach=plan.in_reach @ regions.T, visible=visible @ regions.T
        )
    indices, latest = [name for name, plan in plans.items() if isinstance(plan.settings, IndexSampling)], {}
    for name, by_area in settings.latest_index.items():
        place = key / "latest_index" / name
        if name not in indices:
            raise refuse(str(place), f"[sampling] has no such index. {suggest(name, indices)}")
        latest[name] = np.full(len(names), np.nan)
        for label, value in by_area.items():
            latest[name][members(coarse, AREA, label, place)] = value
    known, research = [*plans, *own_data], settings.research_fishing
    research = (known if research else []) if isinstance(research, bool) else research
    for name in set(research) - set(known):
        raise refuse(str(key / "research_fishing"), f"there are no data '{name}'. {suggest(name, known)}")
    design = replace(design, grid=coarse, plans=plans)
    return Reporting(design, regions * 1.0, True, {}, latest, settings.size_correlation, tuple(research))
