"""Fisheries and surveys. The catch rows say when each fleet fishes, and how many of its discards die."""

import math
from functools import partial
from typing import Any

from instar.gmacs.document import Section
from instar.gmacs.reading import versions
from instar.gmacs.reading.data import TOTAL
from instar.gmacs.reading.pin import with_deviation
from instar.gmacs.translation.draft import Draft, season_name
from instar.gmacs.translation.effort import effort_rows, with_effort
from instar.gmacs.translation.gear import Curves
from instar.gmacs.translation.quantities import Quantity, by_year, modified, split, years_label

Times = list[tuple[int, int]]

# GMACS writes a ratio or an F of 0 to a parameter file as ln(1e-14).
_LOG_OF_NONE = -30
_FEMALE_DEVIATION_BOUNDS = [-10, 10]


class Fleets:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.selectivity, self.retention = Curves(draft, "selectivity"), Curves(draft, "retention")
        self.female_ratios: dict[str, Quantity] = {}
        """For each fleet that fishes the sexes unequally, the usual factor on its F."""
        self.discard_mortality: dict[str, dict[int, float]] = {}
        self.without_female_deviations: dict[str, Any] = {}
        """The changes to the model file that take them out."""
        self.sections: dict[str, Section] = {}
        data = draft.data
        seen = {row.fleet for row in data.indices} | {row.fleet for rows in data.compositions for row in rows}
        seen |= {row.fleet for row in data.tags}
        seen |= {row.fleet for row in data.maturity.rows} if data.maturity else set()
        for fleet, name in enumerate(draft.fleets):
            with draft.problems.collecting():
                if draft.fished[fleet] or fleet + 1 in seen:
                    self.sections[name] = self._section(fleet)

    def part(self, fleet: int, part: str) -> str | None:
        """What data of a fleet count, which needs saying only if it discards. Fleets count from 1."""
        section = self.sections.get(self.draft.fleets[fleet - 1], Section())
        return None if section.get("retention") is None else part

    def _section(self, fleet: int) -> Section:
        times, name = self.draft.fished[fleet], self.draft.size.fleets[fleet]
        if not times:
            retention = self.retention.of(fleet) if self._retention_observed(fleet, (0, 1, 2)) else None
            return Section(f"{name}: a survey.", selectivity=self.selectivity.of(fleet), retention=retention)
        seasons = sorted({season for _, season in times})
        return Section(
            f"{name}: its rate is the F at which fully selected animals are caught, not killed.",
            seasons=[season_name(season) for season in seasons],
            years=years_label(year for year, _ in times),
            discard_mortality=self._discard_mortality(fleet),
            rate=self._rate(fleet),
            selectivity=self.selectivity.of(fleet),
            retention=self._kept(fleet),
        )

    def _retention_observed(self, fleet: int, sexes: tuple[int, ...]) -> bool:
        data = self.draft.data
        rows: list[Any] = [
            row for series in data.catches + data.compositions for row in series if row.catch_type != TOTAL
        ]
        rows += [row for row in data.indices if data.retained_indices[row.series - 1]]
        return any(row.fleet == fleet + 1 and row.sex in sexes for row in rows)

    def _kept(self, fleet: int) -> Quantity:
        draft, keeps = self.draft, {}
        for sex, name in enumerate(draft.sexes):
            curve = draft.control.retention[sex][fleet]
            keeps[name] = int(curve.kept or self.retention.is_zero(sex, fleet))
            if not keeps[name] and self._retention_observed(fleet, (0, sex + 1)):
                draft.refuse(
                    curve.place,
                    f"a retention curve for {name}s that {draft.size.fleets[fleet]} does not keep",
                    "GMACS would use it to predict the data but not to kill. Type 5 means that none are "
                    "kept; before version 2.20.29 that was type 6.",
                )
        return modified(self.retention.of(fleet), times=split(keeps)) if any(keeps.values()) else 0

    def _discard_mortality(self, fleet: int) -> Quantity:
        draft, rates = self.draft, dict[int, float]()
        for row in (row for series in draft.data.catches for row in series):
            chosen = row.fleet == fleet + 1 and row.year in draft.size.years
            if chosen and rates.setdefault(row.year, row.discard_mortality) != row.discard_mortality:
                found = f"found {row.discard_mortality:g}, and {rates[row.year]:g} in another row"
                draft.problems.add(row.place, f"discard mortality: {found} of this fleet and year.")
        self.discard_mortality[draft.fleets[fleet]] = rates
        if len(set(rates.values())) <= 3:
            return by_year(rates)
        # Years without fishing, which only advice uses, keep the rate of the last year with it.
        last = rates[min(rates)]
        records = [{"year": year, "value": (last := rates.get(year, last))} for year in draft.size.years]
        return {"table": draft.table(f"{draft.fleets[fleet]}_discard_mortality", records)}

    def _only_at(self, fleet: int, times: Times, name: str, value: Quantity) -> Quantity:
        """A quantity that is 0 at the fleet's other years and seasons."""
        fishing = self.draft.fished[fleet]
        years, seasons = {year for year, _ in fishing}, sorted({season for _, season in fishing})
        if len(times) == len(years) * len(seasons):
            return value
        if len(seasons) == 1:
            return {years_label(year for year, _ in times): value, "otherwise": 0}
        value = self.draft.named(name, value)
        by_season = {season: [year for year, each in times if each == season] for season in seasons}
        return {
            season_name(season): {years_label(chosen): value, "otherwise": 0} if chosen else 0
            for season, chosen in by_season.items()
        }

    def _free_times(self, fleet: int) -> Times:
        """The times at which the fleet's F is a parameter of its own."""
        draft, driven = self.draft, effort_rows(self.draft, fleet)
        if not draft.data.effort_sets_f:
            return draft.fished[fleet]
        rows = [row for series in draft.data.catches for row in series if row.fleet == fleet + 1]
        caught = {(row.year, row.season) for row in rows if row.value}
        times = [time for time in draft.fished[fleet] if time not in driven]
        if at_mean := set(times) - set(with_deviation(draft.data, fleet + 1)):
            draft.differs(
                rows[0].place,
                f"in {years_label(year for year, _ in at_mean)}, F is estimated if any series has a catch, "
                "and is otherwise 0. GMACS uses the mean F, since the first series has no catch or effort.",
            )
        return [time for time in times if time in caught]

    def _starting_deviations(self, fleet: int, females: bool = False) -> dict[tuple[int, int], float]:
        settings = self.draft.control.fishing[fleet]
        times = with_deviation(self.draft.data, fleet + 1, females_only=females)
        values = settings.female_deviations if females else settings.deviations
        return dict(zip(times, values or [0.0] * len(times), strict=True))

    def _starting_rate(self, fleet: int, time: tuple[int, int], sex: int) -> float:
        settings = self.draft.control.fishing[fleet]
        log_rate = settings.log_mean + self._starting_deviations(fleet).get(time, 0.0)
        if sex:
            log_ratio = settings.log_ratio
            if self.draft.estimates(settings.female_phase):
                log_ratio = max(log_ratio, settings.log_ratio_bounds[0])
            log_rate += log_ratio + self._starting_deviations(fleet, females=True).get(time, 0.0)
        return math.exp(min(log_rate, 200)) if log_rate > _LOG_OF_NONE else 0.0

    def _rate(self, fleet: int) -> Quantity:
        times = self._free_times(fleet)
        rate = self._free_rate(fleet, times) if times else 0
        self._mean_penalties(fleet)
        return with_effort(self.draft, fleet, rate, partial(self._starting_rate, fleet))

    def _free_rate(self, fleet: int, times: Times) -> Quantity:
        draft, settings, name = self.draft, self.draft.control.fishing[fleet], self.draft.fleets[fleet]
        estimated, starts = draft.estimates(settings.phase), self._starting_deviations(fleet)
        each = ["year", "season"] if len({season for _, season in times}) > 1 else ["year"]
        deviations = {time: starts.get(time, 0.0) for time in times}
        lowest, highest = settings.log_mean_bounds
        log_mean = min(max(settings.log_mean, lowest), highest) if estimated else settings.log_mean
        if log_mean != settings.log_mean:
            draft.problems.note(
                settings.place, f"the initial F is out of bounds, so it is {math.exp(log_mean):g}."
            )
        weight = draft.control.penalties[11] * draft.control.fishing_penalties[fleet, 2]
        if estimated and weight:
            rate = _in_logarithms(math.exp(log_mean), lowest, highest) | draft.phase(settings.phase)
            # A weight on the sum of squares is a normal density.
            rate["deviations"] = (
                {
                    "years": years_label(year for year, _ in times),
                    "sd": (2 * weight) ** -0.5,
                    "each": each[1:] or None,
                }
                | {"bounds": list(settings.deviation_bounds)}
                | draft.phase(settings.phase)
                | ({"start": draft.starts(f"{name}_f_deviations", deviations)} if settings.deviations else {})
            )
        else:
            # With no penalty on their spread, a mean and deviations from it are a free F in each year.
            rate = draft.starts(
                f"{name}_f",
                {time: math.exp(min(log_mean + value, 700)) for time, value in deviations.items()},
            )
            if estimated:
                below, above = settings.deviation_bounds
                rate = _in_logarithms(rate, lowest + below, highest + above) | {"each": each}
                rate |= draft.phase(settings.phase)
        rate = self._only_at(fleet, times, f"{name}_f", rate)
        return self._with_females(fleet, rate, times, each) if draft.size.sexes == 2 else rate

    def _with_females(self, fleet: int, rate: Quantity, free: Times, each: list[str]) -> Quantity:
        draft, settings, name = self.draft, self.draft.control.fishing[fleet], self.draft.fleets[fleet]
        starts = self._starting_deviations(fleet, females=True)
        values = {time: value for time, value in starts.items() if time in free}
        times, estimated = list(values), draft.estimates(settings.female_phase)
        ratio: Quantity = math.exp(settings.log_ratio) if settings.log_ratio > _LOG_OF_NONE else 0
        if estimated:
            lower, upper = settings.log_ratio_bounds
            start = min(max(settings.log_ratio, lower), upper)
            if start != settings.log_ratio:
                draft.problems.note(
                    settings.place, f"the female ratio is out of bounds, so it is {math.exp(start):g}."
                )
            ratio = _in_logarithms(math.exp(start), lower, upper) | draft.phase(settings.female_phase)
            ratio = draft.named(f"{name}_female_f_ratio", ratio)
        if ratio != 1:
            self.female_ratios[name] = {"male": 1, "female": ratio}
        if (estimated and len(times) > 1) or any(values.values()):
            label = f"{name}_female_f_deviations"
            each = each if len({season for _, season in times}) > 1 else each[:1]
            deviations = {
                "start": draft.starts(label, values),
                "bounds": _FEMALE_DEVIATION_BOUNDS,
                "each": each,
            }
            deviations |= draft.phase(settings.female_phase if len(times) > 1 else -1)
            before = {"parameters": set(draft.parameters), "penalties": set(draft.penalties)}
            named = draft.named(label, self._only_at(fleet, times, f"{label}_when_observed", deviations))
            weights, penalties = draft.control.fishing_penalties[fleet].tolist(), draft.control.penalties
            draft.penalty(f"mean_{label}", "zero_mean", penalties[1] * weights[1], 1, of=named)
            squares = {"of": named, "along": "year", "order": 0, "scale": "linear"}
            draft.penalty(label, "smoothness", penalties[12] * weights[3], 12, **squares)
            ratio = modified(ratio, log_ratio=named)
            for section, earlier in before.items():
                for added in (each for each in getattr(draft, section) if each not in earlier):
                    self.without_female_deviations[f"{section}.{added}"] = "remove"
                    draft.keep(added)
            self.without_female_deviations[f"parameters.{named}"] = 0
        return modified(rate, times=split({"male": 1, "female": ratio}))

    def _mean_penalties(self, fleet: int) -> None:
        draft, settings, name = self.draft, self.draft.control.fishing[fleet], self.draft.fleets[fleet]
        if not (weight := draft.control.penalties[2]):
            return
        seasons = {season for _, season in draft.fished[fleet]}
        if draft.version < versions.MEAN_F_PENALTY_IN_EVERY_SEASON:
            seasons &= {2}
        sexes = draft.sexes if draft.version >= versions.FEMALE_RATIO_USED else draft.sexes[:1]
        for season in sorted(seasons):
            for sex, median in zip(sexes, (settings.mean, settings.female_ratio), strict=False):
                if median and sex == "female":
                    message = "as in GMACS, the penalty draws female F towards the female ratio itself."
                    draft.problems.note(settings.place, message)
                elif sex == "female":
                    draft.differs(settings.place, "with a female ratio of 0, female F has no penalty.")
                if median:
                    target = {
                        "fleet": name,
                        "season": season_name(season),
                        "categories": sex,
                        "median": median,
                    }
                    draft.penalty(
                        f"mean_{sex}_f_{name}", "mean_rate", weight, 2, **target, sd=settings.penalty_sd
                    )


def _in_logarithms(start: Quantity, log_lower: float, log_upper: float) -> dict[str, Quantity]:
    """An estimate whose logarithm has a flat prior, as in GMACS.

    These bounds are vast, so a flat prior on the value itself would put nearly all its weight on absurd rates.
    """
    return {"start": start, "bounds": _bounds(log_lower, log_upper), "log_uniform": True}


def _bounds(log_lower: float, log_upper: float) -> list[float]:
    """Bounds from their logarithms, to three figures and no narrower."""
    bounds = []
    for log_bound, outwards in ((log_lower, math.floor), (log_upper, math.ceil)):
        bound = math.exp(min(max(log_bound, -200), 200))
        unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
        bounds.append(outwards(bound / unit) * unit)
    return bounds
