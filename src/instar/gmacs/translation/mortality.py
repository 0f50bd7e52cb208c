"""Natural mortality, whose groups may be tied to one another."""

from collections.abc import Callable
from functools import cache

import numpy as np

from instar.gmacs.translation.changes import Changing, spline_weights
from instar.gmacs.translation.draft import MATURITIES, Draft
from instar.gmacs.translation.quantities import Quantity, modified, raised
from instar.inputs.problems import refuse


def natural_mortality(draft: Draft) -> Quantity:
    return _Mortality(draft).by_group()


class _Mortality:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.groups = draft, draft.control.mortality
        self.base: Callable[[int], Quantity] = cache(self._base)
        self.yearly: Callable[[int], Quantity] = cache(self._yearly)

    def by_group(self) -> Quantity:
        ties = [
            {self._relative_to(n), each.copy_of, each.follows} - {0} for n, each in enumerate(self.groups)
        ]
        for number, group in enumerate(self.groups):
            reached = ties[number]
            for _ in self.groups:
                reached = reached.union(*(ties[other - 1] for other in reached))
            if number + 1 in reached:
                raise refuse(group.place, f"the natural mortality of group {number + 1} depends on itself.")
        return self.draft.by_group(lambda sex, state: self.yearly(sex * self.draft.size.maturities + state))

    def _name(self, number: int) -> str:
        sex, state = divmod(number, self.draft.size.maturities)
        return f"m_{MATURITIES[state] * (self.draft.size.maturities > 1)}_{self.draft.sexes[sex]}"

    def _relative_to(self, number: int) -> int:
        """GMACS takes the first group's M as it stands, whatever its flag says."""
        return self.groups[number].relative_to if number else 0

    def _only_scales(self, number: int) -> bool:
        """Whether a group is a fixed multiple of another in every year."""
        group = self.groups[number]
        return bool(group.follows) and group.follows == self._relative_to(number) and not group.size_breaks

    def _base(self, number: int) -> Quantity:
        """M by size, before any change with time. Other groups may use it, so it has a name."""
        draft, group, name = self.draft, self.groups[number], self._name(number)
        if group.value is None:
            return self.base(group.copy_of - 1)
        classes = range(1, draft.size.classes + 1)
        if other := self._relative_to(number):
            value = modified(self.base(other - 1), log_ratio=self._log_ratio(number))
            for start, row in group.size_breaks:
                ratio = draft.named(f"{name}_log_ratio_from_class_{start}", draft.estimate(row))
                value = modified(value, log_ratio=[ratio if each >= start else 0 for each in classes])
            return draft.named(name, value)
        value = draft.named(name, draft.estimate(group.value.base, 0))
        if number == 0:
            draft.base_mortality = value
        if not group.size_breaks:
            return value
        by_size = [value for _ in classes]
        for start, row in group.size_breaks:
            rate = draft.named(f"{name}_from_class_{start}", draft.estimate(row, 0))
            by_size = [rate if each >= start else by_size[each - 1] for each in classes]
        return draft.named(f"{name}_by_size", by_size)

    def _log_ratio(self, number: int) -> Quantity:
        value, name = self.groups[number].value, f"{self._name(number)}_log_ratio"
        assert value is not None
        return (
            name if name in self.draft.parameters else self.draft.named(name, self.draft.estimate(value.base))
        )

    def _yearly(self, number: int) -> Quantity:
        draft, group, name = self.draft, self.groups[number], self._name(number)
        if group.value is None:
            return self.yearly(group.copy_of - 1)
        if self._only_scales(number):
            value = modified(self.yearly(group.follows - 1), log_ratio=self._log_ratio(number))
        elif group.follows:
            scale = raised(self.base(group.follows - 1), -1, self.base(number))
            value = modified(self.yearly(group.follows - 1), times=scale)
        else:
            value = modified(self.base(number), covariate=self._spline(number))
            value = Changing(draft, name)(
                group.value, 0, base=value, blocks_multiply=group.value.blocks_multiply
            )
        shared = any(number + 1 in (other.copy_of, other.follows) for other in self.groups)
        return draft.named(f"{name}_by_year", value) if shared else value

    def _spline(self, number: int) -> Quantity:
        """A spline is a weighted sum of its values at the knots, so each of those is a coefficient."""
        draft, group = self.draft, self.groups[number]
        knots = [row.initial for row in group.knots]
        if not knots:
            return None
        if min(np.diff(knots)) <= 0:
            raise refuse(group.place, "the knots of the spline of natural mortality must be in rising order.")
        weights = spline_weights(knots, np.array(draft.size.years))
        columns = [f"knot_{each + 1}" for each in range(len(knots))]
        records = (
            {"year": year} | dict(zip(columns, row, strict=True))
            for year, row in zip(draft.size.years, weights.T, strict=True)
        )
        table = draft.table(f"spline_of_{self._name(number)}", records)
        return [
            {"values": {"table": table, "column": column}, "coefficient": draft.estimate(row)}
            for column, row in zip(columns, group.knot_values, strict=True)
        ]
