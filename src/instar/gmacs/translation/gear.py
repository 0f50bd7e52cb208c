"""Selectivity and retention."""

from collections.abc import Callable
from functools import cache

import numpy as np

from instar.gmacs.reading import versions
from instar.gmacs.reading.curves import GIVEN, ONE, SCALED_PLATEAU, ZERO, Curve
from instar.gmacs.translation.changes import ADD, EXPONENTIAL, Changing, spline_weights
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.quantities import Quantity, by_class, modified, raised
from instar.inputs.problems import refuse

_DEVIATION_TYPES = {1: EXPONENTIAL, 2: ADD}
_OLDER_DEVIATION_TYPES = dict.fromkeys((1, 2, 3, 11, 12, 13), EXPONENTIAL)
SMOOTHED = (0, 1, 9, 12)
_LIMBS = {"form": "normal_limbs", "blend": 5}
# For each of GMACS's types: the curve, and the keys of its rows.
_FORMS: dict[int, tuple[dict[str, Quantity], tuple[str, ...]]] = {
    2: ({"form": "logistic"}, ("size_50", "scale")),
    3: ({"form": "logistic"}, ("size_50", "size_95")),
    4: (_LIMBS, ("left_sd", "peak", "right_sd")),
    7: (_LIMBS, ("left_sd", "peak", "right_sd", "plateau_end")),
    8: ({"form": "logistic", "falling": True}, ("size_50", "slope")),
    10: ({"form": "anchored_logistic"}, ("slope",)),
    13: ({"form": "logistic_mixture"}, ("share", "first_50", "first_scale", "second_50", "second_scale")),
    14: (_LIMBS, ("left_sd", "peak")),
}


class Curves:
    """The selectivities, or the retentions, of all fleets. One fleet's curve may be part of another's."""

    def __init__(self, draft: Draft, kind: str) -> None:
        self.draft, self.kind = draft, kind
        self.curves: list[list[Curve]] = getattr(draft.control, kind)
        self.own: Callable[[int], Quantity] = cache(self._own)
        self._building: set[int] = set()

    def of(self, fleet: int) -> Quantity:
        within = self.curves[0][fleet].within
        if not within:
            return self.own(fleet)
        if within - 1 == fleet:
            raise refuse(self.curves[0][fleet].place, f"{self.draft.size.fleets[fleet]} lies within itself.")
        # GMACS multiplies in the order of the fleets, so only an earlier one is already within its own.
        return modified(self.own(fleet), times=(self.of if within - 1 < fleet else self.own)(within - 1))

    def curve(self, sex: int, fleet: int) -> Curve:
        return self.curves[0 if self.curves[sex][fleet].same_as_males else sex][fleet]

    def is_zero(self, sex: int, fleet: int) -> bool:
        curve = self.curve(sex, fleet)
        return (self.curve(sex, -curve.form - 1) if curve.form < 0 else curve).form == ZERO

    def differs_by_sex(self, fleet: int) -> bool:
        males, females = self.curve(0, fleet), self.curve(self.draft.size.sexes - 1, fleet)
        return males is not females and not (males.form == females.form and males.form in (ZERO, ONE))

    def _own(self, fleet: int) -> Quantity:
        draft, name = self.draft, f"{self.draft.fleets[fleet]}_{self.kind}"
        if fleet in self._building:
            raise refuse(
                self.curves[0][fleet].place, f"the {self.kind} of {draft.fleets[fleet]} copies itself."
            )
        self._building.add(fleet)
        shared = self.curves[-1][fleet].same_as_males or draft.size.sexes == 1
        try:
            if shared:
                value = self._build(self.curves[0][fleet], name)
            else:
                value = draft.by_sex(
                    lambda sex: self._build(self.curves[sex][fleet], f"{draft.sexes[sex]}_{name}")
                )
        finally:
            self._building.discard(fleet)
        smoothed = [
            sex
            for sex, curves in zip(draft.sexes, self.curves, strict=True)
            if curves[fleet].form in SMOOTHED
            and any(
                draft.estimates(row.phase)
                for each in curves[fleet].parameters
                for row in (each.base, *each.extra_rows)
            )
        ]
        weight = draft.control.penalties[9] / 2 * bool(smoothed)
        if weight or any(
            fleet + 1 in (curve.within, -curve.form) for curves in self.curves for curve in curves
        ):
            value = draft.named(name, value)
        only = {"categories": smoothed} if len(smoothed) < draft.size.sexes else {}
        if weight:
            draft.keep(value)
        draft.penalty(f"smooth_{name}", "smoothness", weight, 9, of=value, **only)
        return value

    def _build(self, curve: Curve, name: str) -> Quantity:
        draft, sizes = self.draft, self.draft.data.midpoints
        if curve.form < 0:
            return self.own(-curve.form - 1)
        if curve.form in (ZERO, ONE):
            return int(curve.form == ONE)
        if curve.form == GIVEN:
            return self._given(curve, name)
        older = draft.version < versions.ADDITIVE_GEAR_DEVIATIONS
        types = _OLDER_DEVIATION_TYPES if older else _DEVIATION_TYPES
        changing = Changing(draft, name, logged=True, observed=True, deviation_types=types)
        rows = curve.parameters[: len(curve.parameters) - curve.asymptote]
        most = 1 if self.kind == "retention" and not curve.asymptote else np.inf
        if curve.form in (9, 12):
            value = self._spline(curve, [row.base.initial for row in rows[: curve.extra]], changing)
        elif curve.form == SCALED_PLATEAU:
            value = self._scaled_plateau(curve, changing)
        elif curve.form in (0, 1):
            if not rows:
                raise refuse(curve.place, f"{self.kind} of type 1 needs at least one extra parameter.")
            values = [changing(row, most=most) for row in rows]
            if len(values) < len(sizes):
                values[-1:] = [draft.named(f"{name}_plateau", values[-1])] * (len(sizes) - len(values) + 1)
            value = by_class(values)
        else:
            settings, keys = _FORMS[curve.form]
            value = {"form": settings["form"]} | {
                key: changing(row, most=1 if key == "share" else np.inf)
                for key, row in zip(keys, rows, strict=False)
            }
            value |= settings | ({"size": float(sizes[-1]), "value": 0.999} if curve.form == 10 else {})
            if first := [changing(row, most=most) for row in rows[len(keys) :]]:
                rest = {"form": "step", "size": float(draft.data.breaks[len(first)])}
                value = modified(value, times=rest, plus=first + [0] * (len(sizes) - len(first)))
        if curve.asymptote:
            if len(rows) != 2:
                draft.differs(curve.place, f"the asymptote of {name} is its last row. GMACS takes the third.")
            value = modified(value, times=changing(curve.parameters[-1], most=1))
        if curve.class_at_one:
            last = curve.class_at_one == len(sizes)
            value = modified(value, rescale="last" if last else float(sizes[curve.class_at_one - 1]))
        return value

    def _scaled_plateau(self, curve: Curve, changing: Changing) -> Quantity:
        """A double normal whose plateau ends a share of the way from its peak to a largest size."""
        left_sd, peak, right_sd, share, largest = curve.parameters[:5]
        if not 0 <= share.base.initial <= 1 or largest.base.initial < peak.base.initial:
            raise refuse(
                share.base.place,
                f"the rows of {changing.name} must be the left SD, the peak, the right SD, a share from 0 "
                "to 1 and a size above the peak.",
            )
        start = self.draft.named(f"{changing.name}_peak", changing(peak))
        reach = modified(start, times=-1, plus=changing(largest))
        end = modified(reach, times=changing(share, most=1), plus=start)
        limbs = {"left_sd": changing(left_sd), "peak": start, "right_sd": changing(right_sd)}
        return _LIMBS | limbs | {"plateau_end": end}

    def _given(self, curve: Curve, name: str) -> Quantity:
        draft = self.draft
        assert curve.table is not None
        if curve.table.max() > 1:
            draft.problems.note(curve.place, f"given values of {name} above 1 are cut to 1, as in GMACS.")
        records = (
            {"year": year, "size": size, "value": min(value, 1)}
            for year, values in zip(draft.size.years_and_next, curve.table, strict=True)
            for size, value in zip(draft.data.midpoints, values, strict=True)
        )
        return {"table": draft.table(name, records)}

    def _spline(self, curve: Curve, knots: list[float], changing: Changing) -> Quantity:
        """A spline of logarithms is a product of powers of its values at the knots."""
        draft, sizes = self.draft, self.draft.data.midpoints
        if (
            len(knots) < 2
            or min(np.diff(knots)) <= 0
            or not all(row.constant for row in curve.parameters[: len(knots)])
        ):
            raise refuse(
                curve.place, f"the spline of {changing.name} needs two or more constant, rising knots."
            )
        weights = spline_weights(knots, np.clip(sizes, knots[0], knots[-1]) if curve.form == 12 else sizes)
        columns = [f"knot_{each + 1}" for each in range(len(knots))]
        records = (
            {"size": size} | dict(zip(columns, row, strict=True))
            for size, row in zip(sizes, weights.T, strict=True)
        )
        table = draft.table(f"spline_of_{changing.name}", records)
        value: Quantity = 1
        for column, knot, row in zip(columns, knots, curve.parameters[len(knots) :], strict=False):
            height = draft.named(f"{changing.name}_at_{knot:g}", changing(row))
            value = raised(height, {"table": table, "column": column}, value)
        return value
