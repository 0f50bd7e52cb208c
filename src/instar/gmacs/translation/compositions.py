"""Size compositions. Series that GMACS joins end to end become one data set with several groups."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from instar.gmacs.document import Section
from instar.gmacs.reading import versions
from instar.gmacs.reading.control import CompositionControl
from instar.gmacs.reading.data import RETAINED, TOTAL, CompositionRow
from instar.gmacs.translation.draft import MATURITIES, PARTS, SHELLS, Draft, season_name
from instar.gmacs.translation.fleets import Fleets
from instar.gmacs.translation.population import categories, category_name
from instar.gmacs.translation.quantities import Quantity, is_number, modified, years_label
from instar.gmacs.translation.series import (
    Entries,
    Entry,
    IndexParameters,
    grouped,
    title,
    unless_one,
    when_and_who,
)

Sample = tuple[CompositionRow, ...]
"""One row of each joined series."""

_MULTINOMIAL, _ROBUST, _DIRICHLET, _DIRICHLET_MULTINOMIAL, _OFFSET_MULTINOMIAL = 1, 2, 5, 6, 7
_ROUNDING = 0.01
# The offsets are GMACS's. They matter where animals are seen in a class that the model leaves empty.
_LIKELIHOODS: dict[int, Any] = {
    _MULTINOMIAL: {"form": "multinomial", "offset": 1e-8},
    _ROBUST: "robust_normal",
    _DIRICHLET: {"form": "dirichlet", "offset": 1e-10},
}


def compositions(draft: Draft, fleets: Fleets, indices: IndexParameters) -> Entries:
    entries = []
    pairs = zip(draft.data.compositions, draft.control.compositions, strict=True)
    for parts in grouped(pairs, lambda pair: pair[1].joined):
        settings = [each for _, each in parts]
        last, number = settings[-1], settings[-1].joined
        samples = _samples(draft, [series for series, _ in parts], settings)
        if not samples:
            continue
        likelihood, multiplier = _likelihood(draft, last, title(draft, [samples[0][0]], "sizes"))
        for group in grouped(samples, lambda sample: tuple((row.fleet, row.catch_type) for row in sample)):
            first = group[0][0]
            rows = [row for sample in group for row in sample]
            # Parts that differ in their gear each get their own as a factor.
            one_fleet = all(row.fleet == first.fleet for row in rows)
            one_type = one_fleet and all(row.catch_type == first.catch_type for row in rows)
            part = fleets.part(first.fleet, PARTS[first.catch_type if one_type else TOTAL])
            name = title(draft, rows, part or "", "sizes")
            at = "start" if last.snapshot else _during(draft, rows)
            factors = [
                None if one_type else _gear(draft, fleets, row, with_selectivity=not one_fleet)
                for row in group[0]
            ]
            if at == "catch" and not one_fleet:
                at, parts_rows = "during fishing", zip(*group, strict=True)
                factors = [
                    modified(gear, times=_rate(draft, own))
                    for gear, own in zip(factors, parts_rows, strict=True)
                ]
            section = Section(
                f"GMACS's joined composition series {number}.",
                type="composition",
                table=draft.table(name, _records(draft, group, settings)),
                fleet=draft.fleets[first.fleet - 1] if one_fleet else None,
                part=part if one_fleet else None,
                at=at,
                likelihood=likelihood,
                sample_size_multiplier=None if multiplier == 1 else multiplier,
                size_range=_size_range(draft, rows),
                tail_compression=_tail_shares(draft, group[0], settings) if last.compress_tails else None,
                times=_factors(draft, group[0], settings, indices, factors),
                weight=unless_one(last.weight * (last.likelihood > 0)),
            )
            entries.append(Entry(name, section, f"composition {number}"))
    return entries


def _samples(
    draft: Draft, series: list[list[CompositionRow]], settings: list[CompositionControl]
) -> list[Sample]:
    last = settings[-1]
    kind = f"joined composition series {last.joined}"
    series = [draft.within_years(rows, kind) for rows in series]
    kinds = [[(row.year, row.season) for row in rows] for rows in series]
    options = {(each.likelihood, each.snapshot, each.compress_tails) for each in settings}
    if any(each != kinds[0] for each in kinds) or len(options) > 1:
        differences = "years, seasons, likelihoods, predictions or tail compression"
        draft.refuse(last.place, f"{kind}, whose parts differ in their {differences},")
        return []
    if len({(each.multiplier, each.weight) for each in settings}) > 1:
        draft.problems.note(
            last.place, f"{kind} has the multiplier and weight of its last part, as in GMACS."
        )
    samples = list(zip(*series, strict=True))
    if any(_overlap(draft, sample) for sample in samples):
        draft.refuse(last.place, f"{kind}, whose parts count some of the same animals,")
        return []
    _note_uncertain_weights(draft, samples, last)
    empty = [sample for sample in samples if _is_empty(draft, sample, settings)]
    if empty:
        years = years_label(sample[0].year for sample in empty)
        draft.problems.note(empty[0][0].place, f"{kind}: the samples of {years} are empty, and are left out.")
    for rows in filter(None, series):
        _note_codes(draft, rows, last)
    return [sample for sample in samples if not any(sample is each for each in empty)]


def _overlap(draft: Draft, sample: Sample) -> bool:
    names = [category_name(traits) for row in sample for traits in _members(draft, row)]
    return len(set(names)) < len(names)


def _part_weights(draft: Draft, sample: Sample, settings: list[CompositionControl]) -> list[float]:
    """What multiplies the values of each part before they are scaled together to 1. It varies by version."""
    weights = []
    for row, each in zip(sample, settings, strict=True):
        if draft.version < versions.PARTS_SCALED_TO_SAMPLE_SIZE or not each.by_sample_size:
            weights.append(1.0)
        elif draft.version < versions.PARTS_TIMES_SAMPLE_SIZE:
            weights.append(row.sample_size / row.values.sum() if row.values.any() else 0.0)
        else:
            weights.append(row.sample_size)
    return weights


def _is_empty(draft: Draft, sample: Sample, settings: list[CompositionControl]) -> bool:
    weights = _part_weights(draft, sample, settings)
    counted = any(weight * row.values.sum() for weight, row in zip(weights, sample, strict=True))
    return not counted or not any(row.sample_size for row in sample)


def _note_uncertain_weights(draft: Draft, samples: list[Sample], settings: CompositionControl) -> None:
    unequal = any(np.ptp([row.values.sum() for row in sample]) > _ROUNDING for sample in samples)
    if unequal and draft.assessment.layout.first < versions.PARTS_TIMES_SAMPLE_SIZE <= draft.version:
        draft.problems.note(
            settings.place,
            f"the parts of joined series {settings.joined} are multiplied by their sample sizes, as in GMACS "
            "from 2.20.20. From 2.20.15 to 2.20.19 it first scaled each to 1. If that made your results, put "
            "their Gmacsall.out beside the inputs, since it names its version.",
        )


def _during(draft: Draft, rows: list[CompositionRow]) -> str:
    """Newer versions weight each sex and fleet of a catch composition by its F. Older ones do not."""
    if draft.version < versions.COMPOSITIONS_WEIGHTED_BY_F:
        return "during fishing"
    if idle := [row for row in rows if (row.year, row.season) not in draft.fished[row.fleet - 1]]:
        years = years_label(row.year for row in idle)
        message = f"the fleet has no F in {years}, so GMACS predicts no animals. Here the parts count alike."
        draft.differs(idle[0].place, message)
        return "during fishing"
    both_sexes = draft.size.sexes == 2 and {row.sex for row in rows} not in ({1}, {2})
    return "catch" if both_sexes or len({row.fleet for row in rows}) > 1 else "during fishing"


def _rate(draft: Draft, rows: Sequence[CompositionRow]) -> Quantity:
    """The F of a part's fleet, at the times of its samples. At others, such as a study's, it counts as 1."""
    rate = f"fleets.{draft.fleets[rows[0].fleet - 1]}.rate"
    seasons = {row.season: [each.year for each in rows if each.season == row.season] for row in rows}
    return {
        season_name(season): {years_label(years): rate, "otherwise": 1} for season, years in seasons.items()
    } | {"otherwise": 1}


def _tail_shares(draft: Draft, sample: Sample, settings: list[CompositionControl]) -> Any:
    # Any share above 0 joins the empty classes at each end, as GMACS's threshold of 0 does.
    shares = [max(each.tail_share, 1e-12) for each in settings]
    if len(set(shares)) == 1:
        return shares[0]
    pairs = zip(sample, shares, strict=True)
    return {category_name(traits): share for row, share in pairs for traits in _members(draft, row)}


def _note_codes(draft: Draft, rows: list[CompositionRow], settings: CompositionControl) -> None:
    size, place = draft.size, rows[0].place
    if dropped := [row for row in rows if row.dropped]:
        draft.problems.note(
            dropped[0].place, "animals past the last class of their sex are left out, as in GMACS."
        )
    if any((row.maturity and size.maturities == 1) or (row.shell and size.shells == 1) for row in rows):
        draft.problems.note(
            place, "the model does not track this series' maturity or shell, so all are counted."
        )
    fishing = {(fleet, season) for fleet, times in enumerate(draft.fished, 1) for _, season in times}
    if not settings.snapshot and (idle := [row for row in rows if (row.fleet, row.season) not in fishing]):
        fleet = size.fleets[idle[0].fleet - 1]
        message = f"this is a catch of {fleet} in season {idle[0].season}, when it does not fish."
        draft.problems.note(idle[0].place, f"{message} It is fitted as in GMACS; check the fleet's number.")
    if size.maturities == 1:
        return
    if any(row.shell and size.shells == 2 if row.sex else row.maturity for row in rows):
        draft.differs(
            place, "this series counts only the shell and maturity that it names. GMACS ignores one."
        )
    seasons = [row.season - 1 for row in rows if row.maturity != 1]
    if not settings.snapshot and draft.data.season_shares[:, seasons].any():
        draft.differs(
            place, "immature animals in this catch die at their own M. GMACS uses that of mature ones."
        )


def _likelihood(draft: Draft, settings: CompositionControl, name: str) -> tuple[Any, Quantity]:
    """The likelihood, and the multiplier of its sample sizes."""
    row, form = draft.control.sample_multipliers[settings.joined - 1], settings.likelihood
    if not form:
        return None, 1
    value = draft.named(
        f"{name}_{'theta' if form == _DIRICHLET_MULTINOMIAL else 'multiplier'}", draft.estimate(row, 0)
    )
    if not is_number(value) and not row.flat:
        draft.differs(row.place, "this prior applies to the multiplier. GMACS takes the logarithms of both.")
    if not is_number(value) and form == _OFFSET_MULTINOMIAL:
        advice = "GMACS would drive it to its lower bound. Fix it, or use likelihood 1 or 6."
        draft.refuse(row.place, "an estimated sample-size multiplier with likelihood 7", advice)
    if settings.compress_tails and draft.version < versions.TAIL_THRESHOLD:
        draft.differs(
            settings.place, "empty tails are joined, as GMACS does since it corrected this in 2.20.15."
        )
    elif settings.compress_tails and form not in (_MULTINOMIAL, _OFFSET_MULTINOMIAL):
        draft.differs(settings.place, "bins that tail compression empties are dropped. GMACS keeps them.")
    if form == _DIRICHLET_MULTINOMIAL:
        return {"form": "dirichlet_multinomial", "theta": value}, settings.multiplier
    multiplier = modified(value, times=settings.multiplier)
    if form == _OFFSET_MULTINOMIAL:
        offset = 1e-3 if draft.version >= versions.LARGER_MULTINOMIAL_OFFSET else 1e-5
        return {"form": "multinomial", "offset": offset}, multiplier
    if form == _MULTINOMIAL and not is_number(value):
        return {"form": "continuous_multinomial", "offset": 1e-8}, multiplier
    return _LIKELIHOODS[form], multiplier


def _traits(draft: Draft, row: CompositionRow) -> dict[str, str | None]:
    return {
        "sex": draft.sex_label(row.sex),
        "maturity": ("all", *MATURITIES)[row.maturity] if draft.size.maturities == 2 else None,
        "shell": ("all", *SHELLS)[row.shell] if draft.size.shells == 2 else None,
    }


def _members(draft: Draft, row: CompositionRow) -> list[dict[str, str]]:
    wanted = _traits(draft, row)
    return [
        each for each in categories(draft) if all(wanted[key] in (None, "all", each[key]) for key in each)
    ]


def _records(draft: Draft, samples: list[Sample], settings: list[CompositionControl]) -> list[dict[str, Any]]:
    repeated = len({(sample[0].year, sample[0].season) for sample in samples}) < len(samples)
    records, seen = [], Counter[tuple[int, int]]()
    for sample in samples:
        seen[time := (sample[0].year, sample[0].season)] += 1
        sample_size = sum(row.sample_size for row in sample)
        weights = _part_weights(draft, sample, settings) if len(sample) > 1 else [1.0]
        total = sum(weight * row.values.sum() for weight, row in zip(weights, sample, strict=True))
        for weight, row in zip(weights, sample, strict=True):
            scale = weight / total if len(sample) > 1 else 1.0
            labels = when_and_who(draft, row) | _traits(draft, row)
            labels |= {"sample": seen[time] if repeated else None, "sample_size": sample_size}
            records += [
                labels | {"size": size, "value": value * scale}
                for size, value in zip(draft.data.midpoints, row.values, strict=False)
            ]
    return records


def _size_range(draft: Draft, rows: list[CompositionRow]) -> Any:
    """A series' last bin takes in all larger animals."""
    data, ranges = draft.data, {}
    for row in {(row.sex, row.maturity, row.shell): row for row in rows}.values():
        own = data.classes_by_sex[row.sex - 1] if row.sex else draft.size.classes
        for traits in _members(draft, row) if len(row.values) != own else []:
            ranges[category_name(traits)] = data.breaks[[0, len(row.values)]].tolist()
    return ranges or None


def _gear(draft: Draft, fleets: Fleets, row: CompositionRow, with_selectivity: bool) -> Quantity:
    """The share of the animals that a part counts, by the keys of its fleet."""
    key = f"fleets.{draft.fleets[row.fleet - 1]}"
    share: Quantity = 1
    if row.catch_type != TOTAL and fleets.part(row.fleet, PARTS[row.catch_type]):
        kept = f"{key}.retention"
        share = kept if row.catch_type == RETAINED else modified(kept, times=-1, plus=1)
    return modified(f"{key}.selectivity", times=share) if with_selectivity else share


def _factors(
    draft: Draft,
    sample: Sample,
    settings: list[CompositionControl],
    indices: IndexParameters,
    gear: list[Quantity],
) -> Quantity:
    """The factors on joined parts, which cancel unless they differ."""
    owners = [
        each.catchability_of and indices.owner("catchability", each.catchability_of) for each in settings
    ]
    if len(set(owners)) == 1:
        owners = [0] * len(owners)
    if not any(owners) and all(each is None for each in gear):
        return None
    return {
        category_name(traits): modified(indices.value("catchability", owner) if owner else 1, times=share)
        for row, owner, share in zip(sample, owners, gear, strict=True)
        for traits in _members(draft, row)
    } | {"otherwise": 1}
