"""What the builders of a model share: reading a quantity, checking it where it is used, and finishing it."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from instar.inputs.problems import Problem, refuse
from instar.model import arrays as xp
from instar.model.grid import AXES, YEAR, Grid, on_axis
from instar.model.parameters import DeviationDensity, Priors, Scales
from instar.model.quantities import expressions as ex
from instar.model.quantities.expressions import EVERYWHERE, Cells, Expression, Formula, Leaf, Rescale
from instar.model.quantities.language import Language
from instar.model.quantities.nodes import Bound, Lookup, OfSize, Recipe, call, evaluate, is_constant
from instar.model.quantities.registry import Candidate
from instar.model.settings import ANY, NON_NEGATIVE, POSITIVE, Domain, Key, Option, Settings
from instar.model.sources import Rows, TableSource


def _expand(rows: xp.Array, index: xp.Array) -> xp.Array:
    if len(rows) == 1:
        return rows.reshape(1, 1, 1, 1, *rows.shape[1:])
    return xp.take(rows, index)


def expand(rows: Any, index: np.ndarray) -> Any:
    """The node that gives each cell its row."""
    return call(_expand, rows=rows, index=index.astype(np.int32))


def _out_of_range(values: np.ndarray, wrong: np.ndarray, domain: Domain, grid: Grid, when: str = "") -> str:
    cell = grid.describe_cell(wrong)
    found = f"found {np.broadcast_to(values, wrong.shape)[wrong][0]:g}{f' for {cell}' if cell else ''}{when}"
    return f"{found}, but expected {domain.description}"


@dataclass(frozen=True, eq=False)
class RangeCheck:
    """A curve or other formula, whose results the bounds of its parameters do not keep within its domain."""

    key: Key
    node: Any
    scope: np.ndarray
    domain: Domain

    def problem(self, values: np.ndarray, grid: Grid, when: str) -> Problem | None:
        with np.errstate(all="ignore"):
            result = evaluate(self.node, values)
        wrong = ex.collapse(self.scope, result.shape) & (self.domain.excludes(result) | np.isinf(result))
        if not wrong.any():
            return None
        when = "" if is_constant(self.node) else f" {when}"
        return Problem(str(self.key), _out_of_range(result, wrong, self.domain, grid, when))


class Context(Language):
    """A quantity is read, then `fitted` to the cells where it is needed, then made into a `node`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.fixed_values: dict[str, float] = {}
        self._range_checks: list[tuple[Expression, np.ndarray, Domain]] = []

    def for_categories(self, categories: np.ndarray) -> "Context":
        """This context with the size classes of some categories. What it reads is shared with this one."""
        if (grid := self.grid.for_categories(categories)) is self.grid:
            return self
        view = copy(self)
        # A quantity may be used elsewhere too, so it is still read for both sexes.
        view.grid, view.read = grid, self.read  # type: ignore[method-assign]
        return view

    def rows(self, source: TableSource, key: Key) -> Rows:
        return Rows(source, key, self.tables, self.grid, self.problems)

    def scope(self, axis: int, labels: list[str] | None, key: Key) -> np.ndarray:
        """The members of an axis that any of the labels picks, as a vector. With no labels, all of them."""
        members = np.full(self.grid.shape[axis], not labels)
        for label in labels or []:
            found = self.grid.find(axis, label)
            if found is None:
                raise refuse(str(key), self.grid.unknown(axis, label))
            members |= found
        return members

    def quantity(self, settings: Settings, name: str, key: Key, scope: np.ndarray = EVERYWHERE) -> Expression:
        """The quantity in a field of some settings, fitted to the cells of `scope`."""
        return self.fitted(self.read(getattr(settings, name), key / name), settings.domains()[name], scope)

    def fitted(self, expression: Expression, domain: Domain, scope: np.ndarray = EVERYWHERE) -> Expression:
        """The expression checked in the cells of `scope`, with harmless values in all others."""
        fitted = self._fit(expression, domain, scope & self.grid.exists)
        if isinstance(fitted, Formula):
            self._range_checks.append((fitted, scope & self.grid.exists, domain))
        return fitted

    def _fit(self, expression: Expression, domain: Domain, scope: np.ndarray) -> Expression:
        if isinstance(expression, Leaf):
            return self._fit_leaf(expression, domain, scope)
        function, inputs = expression.function, expression.inputs
        scopes: dict[str, np.ndarray] = defaultdict(lambda: scope)
        domains: dict[str, Domain] = {}
        if function is ex.choose:
            assert isinstance(inputs["condition"], Leaf)
            condition = inputs["condition"].constant > 0
            scopes |= {"chosen": scope & condition, "otherwise": scope & ~condition}
            for name, other in (("chosen", "otherwise"), ("otherwise", "chosen")):
                if not scopes[other].any():
                    return self._fit(inputs[name], domain, scope)
            domains = {"chosen": domain, "otherwise": domain}
        elif isinstance(function, Rescale):
            if function.size_class is not None:
                reference = on_axis(4, np.arange(self.grid.shape[4]) == function.size_class)
                scopes["base"] = scope | (scope.any(-1, keepdims=True) & reference)
            domains = {"base": replace(domain, upper=np.inf)}
        elif isinstance(function, Recipe):
            domains = function.kind.domains()
        elif function in (ex.times_exp, ex.plus_on_logit):
            domains = {"base": domain}
        elif function is ex.times and domain.lower >= 0:
            domains = dict.fromkeys(inputs, POSITIVE if domain.positive else NON_NEGATIVE)
        fitted = {
            name: self._fit(each, domains.get(name, ANY), scopes[name]) for name, each in inputs.items()
        }
        return replace(expression, inputs=fitted)

    def _fit_leaf(self, leaf: Leaf, domain: Domain, scope: np.ndarray) -> Leaf:
        if leaf.role != "value" and not (leaf.undefined | (leaf.parameter >= 0)).any():
            return leaf
        self.check_by_sex(leaf, scope)
        needed = ex.collapse(scope, leaf.constant.shape)
        if (missing := needed & leaf.undefined).any():
            cell = self.grid.describe_cell(missing if missing.size > 1 else scope)
            self.problems.add(str(leaf.key), f"it gives no value for {cell}. Add one, or an 'otherwise'")
        usable = needed & ~leaf.undefined
        if not usable.any():
            return ex.constant(0.5, leaf.key, "structure")
        wrong = usable & (leaf.parameter < 0) & domain.excludes(leaf.constant)
        if wrong.any() and leaf.role == "value":
            self.problems.add(str(leaf.key), _out_of_range(leaf.constant, wrong, domain, self.grid))
        self.registry.use(leaf.parameter[usable & (leaf.parameter >= 0)], domain)
        self._list_fixed(self.written(leaf.key.path), leaf.key)
        first = tuple(np.argwhere(usable)[0])
        constants = np.where(usable, leaf.constant, leaf.constant[first])
        return replace(
            leaf, constant=constants, parameter=np.where(usable, leaf.parameter, leaf.parameter[first])
        )

    def _list_fixed(self, raw: Any, key: Key) -> None:
        if type(raw) in (int, float):
            self.fixed_values[key.dotted.removeprefix("parameters.")] = float(raw)
        elif isinstance(raw, dict) and not {"start", "table", "sd"} & raw.keys():
            for name, each in raw.items():
                if (key / name).path in self.known:
                    self._list_fixed(each, key / name)

    def range_checks(self) -> tuple[RangeCheck, ...]:
        return tuple(
            RangeCheck(each.key, self.node(each), scope, domain) for each, scope, domain in self._range_checks
        )

    def node(self, expression: Expression) -> Any:
        """The node of a fitted expression, or its array if it is constant."""
        if isinstance(expression, Formula):
            inputs = {name: self.node(each) for name, each in expression.inputs.items()}
            return call(expression.function, **inputs)
        estimated = expression.parameter >= 0
        if not estimated.any():
            return expression.constant
        slots = self.registry.slots(expression.parameter)
        if estimated.all():
            return Lookup(ex.without_repeats(slots))
        return Lookup(slots, estimated, np.nan_to_num(expression.constant))

    def node_of_size(self, expression: Expression) -> Any:
        """As `node`, but with the size left open. The expression has been taken at cells on five axes."""
        if not any(leaf.role == "size" for leaf in ex.leaves(expression)):
            return self.node(expression)
        if isinstance(expression, Leaf):
            return OfSize(None, {})
        if isinstance(expression.function, Rescale):
            raise refuse(
                str(expression.key), "a rescaled curve cannot be evaluated at the size of one animal"
            )
        return OfSize(
            expression.function, {n: self.node_of_size(each) for n, each in expression.inputs.items()}
        )

    def field(self, expression: Expression) -> Any:
        """The node of a fitted expression on the five axes. A curve that repeats is worked out only once."""
        shape = ex.shape_of(expression)
        if isinstance(expression, Formula) and ex.is_estimated(expression) and min(shape[YEAR], shape[4]) > 1:
            cells, index = ex.distinct(expression)
            if 2 * len(cells[0]) <= np.prod(shape[:4]):
                return expand(self.node(ex.at_cells(expression, cells)), index)
        return self.node(expression)

    def setting(self, settings: Settings, name: str, key: Key, scope: np.ndarray = EVERYWHERE) -> Any:
        """The node of a field of some settings, or None if it is not given."""
        if getattr(settings, name) is None:
            return None
        return self.field(self.quantity(settings, name, key, scope))

    def fitted_parts(
        self, option: Option, key: Key, scope: np.ndarray
    ) -> tuple[Recipe, dict[str, Expression]]:
        recipe, inputs = self.parts(option, key)
        return recipe, {
            name: self.fitted(each, option.domains()[name], scope) for name, each in inputs.items()
        }

    def bound(
        self, option: Option, key: Key, scope: np.ndarray, finish: Callable[[Expression], Any]
    ) -> Bound:
        recipe, inputs = self.fitted_parts(option, key, scope)
        return Bound(recipe, {name: finish(each) for name, each in inputs.items()})

    def require_constant_over(self, expression: Expression, *axes: int) -> Expression:
        shape = ex.shape_of(expression)
        for axis in axes:
            if shape[axis] > 1:
                raise refuse(str(expression.key), f"this cannot vary by {AXES[axis]}")
        return expression

    def in_use(self, expression: Expression) -> np.ndarray:
        """The cells in which an expression is defined and has no parameter that the model does not use."""
        if isinstance(expression, Leaf):
            return ~expression.undefined & (
                (expression.parameter < 0) | self.registry.is_used(expression.parameter)
            )
        masks = {name: self.in_use(each) for name, each in expression.inputs.items()}
        if expression.function is ex.choose:
            return ex.choose(masks["chosen"], masks["otherwise"], self.node(expression.inputs["condition"]))
        return reduce(np.logical_and, masks.values())

    def cells_scope(self, cells: Cells) -> np.ndarray:
        """The mask of some cells, over all sizes."""
        scope = np.zeros((*self.grid.shape[:4], 1), dtype=bool)
        scope[cells[:4]] = True
        return scope

    def deviation_densities(self) -> tuple[dict[str, DeviationDensity], list[list[int]]]:
        """The density of each set of deviations in use, and the slots of each series that sums to zero."""
        densities, centred = {}, []
        # Later declarations come first, since the sd of some deviations may have deviations of its own.
        for declaration in reversed(self.registry.declarations):
            used = [member for member in declaration.members if member.slot >= 0]
            form = declaration.deviations
            if form is None or not used:
                continue
            series: dict[tuple[int, ...], list[Candidate]] = defaultdict(list)
            for member in used:
                series[member.cell[1:]].append(member)
            pairs = [
                (each[max(i - 1, 0)], member) for each in series.values() for i, member in enumerate(each)
            ]
            cells = tuple(np.array([member.cell for _, member in pairs]).T)
            inputs = {}
            for name, each in declaration.inputs.items():
                for axis in range(1, 5):
                    if ex.shape_of(each)[axis] > 1 and axis not in used[0].labels:
                        message = f"it varies by {AXES[axis]}, but the deviations do not. Add that to 'each'"
                        self.problems.add(str(each.key), message)
                fitted = self._fit(each, form.domains()[name], self.cells_scope(cells))
                inputs[name] = self.node(ex.at_cells(fitted, cells))
            added = np.array([member.is_added for _, member in pairs])
            densities[declaration.name] = DeviationDensity(
                form=Bound(Recipe(type(form)), inputs),
                slots=np.array([member.slot for _, member in pairs], dtype=np.int32),
                previous=np.array([before.slot for before, _ in pairs], dtype=np.int32),
                gap=np.array(
                    [member.cell[YEAR] - before.cell[YEAR] for before, member in pairs], dtype=np.int32
                ),
                weight=np.full(len(pairs), form.weight),
                to_come=added * 1.0 if added.any() else None,
            )
            if form.sum_to_zero:
                centred += [
                    [member.slot for member in each if not member.is_added] for each in series.values()
                ]
        return densities, centred

    def priors(self) -> dict[str, Priors]:
        """The priors of the parameters that are estimated, gathered by form."""
        by_form: dict[type[Option], list[Candidate]] = defaultdict(list)
        for candidate in self.registry.used:
            if candidate.declaration.prior is not None:
                by_form[type(candidate.declaration.prior)].append(candidate)
        priors = {}
        for kind, members in by_form.items():
            settings = {
                name: np.array([getattr(member.declaration.prior, name) for member in members])
                for name in kind.model_fields
            }
            weight = settings.pop("weight") * [not member.declaration.fixed for member in members]
            slots = np.array([member.slot for member in members], dtype=np.int32)
            priors[kind.option_name] = Priors(Bound(Recipe(kind), settings), slots, weight)
        return priors


def scales(log_scale: np.ndarray, centred: list[list[int]]) -> Scales:
    centring = np.zeros((len(centred), len(log_scale)))
    for row, slots in zip(centring, centred, strict=True):
        row[slots] = 1 / len(slots)
    return Scales(log_scale, centring if centred else None)
