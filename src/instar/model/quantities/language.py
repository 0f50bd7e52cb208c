"""Reading a quantity from the model file into an expression."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from instar.inputs import limits
from instar.inputs.problems import Problems, refuse, suggest
from instar.inputs.text import normalise
from instar.model.forms.curves import CURVES
from instar.model.forms.deviations import DEVIATIONS
from instar.model.forms.priors import PRIORS
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, SIZE, TRAITS, YEAR, Grid, on_axis
from instar.model.overrides import key_path
from instar.model.quantities.bias_ramp import less_ramped_variance
from instar.model.quantities.expressions import (
    EFFECTS,
    SCALAR,
    Expression,
    Formula,
    Leaf,
    Rescale,
    by_cohort,
    constant,
    formula,
    is_estimated,
    plus,
    product,
    split,
    times_exp,
)
from instar.model.quantities.nodes import Recipe
from instar.model.quantities.registry import Declaration, Registry
from instar.model.quantities.syntax import Covariate, Estimate, FromTable, Modifiers
from instar.model.quantities.tabulated import falls_back, is_recruitment_factor, tabulate
from instar.model.settings import Key, Option, parse
from instar.model.sources import Rows, Tables, years_setting
from instar.model.years import one_year, within, year_ranges

_MODIFIERS = set(Modifiers.model_fields)
_ESTIMATE_KEYS = set(Estimate.model_fields)


def _less_half_variance(base: Any, sd: Any, applies: Any) -> Any:
    return base - applies * sd**2 / 2


class Language:
    """Reads quantities. Each key of the file is read once, so that references share its parameters."""

    def __init__(
        self, document: Mapping[str, Any], root: Key, grid: Grid, tables: Tables, problems: Problems
    ) -> None:
        self.document, self.root, self.grid, self.tables, self.problems = (
            document,
            root,
            grid,
            tables,
            problems,
        )
        self.registry = Registry(grid, problems)
        self.known: dict[tuple[str | int, ...], Expression] = {}
        self._reading: set[tuple[str | int, ...]] = set()
        self.class_sizes: dict[str, Expression] = {
            "of": constant(grid.midpoints, root, "size"),
            "lower_edge": constant(grid.class_limits[0], root, "structure"),
            "upper_edge": constant(grid.class_limits[1], root, "structure"),
        }

    def read(self, raw: Any, key: Key) -> Expression:
        """The expression at a key. If it is faulty, the problem is recorded and a stand-in is returned."""
        if key.path not in self.known:
            expression: Expression = constant(0.5, key, "structure")
            with self.problems.collecting():
                if key.path in self._reading:
                    raise refuse(str(key), "this quantity refers to itself")
                self._reading.add(key.path)
                expression = self._read(raw, key)
            self._reading.discard(key.path)
            self.known[key.path] = expression
        return self.known[key.path]

    def written(self, path: tuple[str | int, ...]) -> Any:
        """What the model file says at a path, or None."""
        found: Any = self.document
        for part in path:
            try:
                found = found[part]
            except (KeyError, IndexError, TypeError):
                return None
        return found

    def _read(self, raw: Any, key: Key) -> Expression:
        if isinstance(raw, int | float) and not isinstance(raw, bool):
            if not math.isfinite(raw):
                raise refuse(str(key), f"expected a finite number, found {raw}")
            return constant(raw, key)
        if isinstance(raw, str):
            return self._reference(raw, key)
        if isinstance(raw, list) and raw:
            return self._by_class(raw, key)
        if not isinstance(raw, Mapping) or not raw:
            raise refuse(str(key), f"expected a number, parameter, curve, table or name, found {raw!r}")
        if _MODIFIERS & raw.keys():
            return self._modified(raw, key)
        if "form" in raw:
            curve = CURVES.parse(raw, key, self.problems)
            return Formula(*self.parts(curve, key), key)
        if "table" in raw:
            source = parse(FromTable, raw, key, self.problems)
            return constant(tabulate(Rows(source, key, self.tables, self.grid, self.problems), source), key)
        if _ESTIMATE_KEYS & raw.keys():
            return self._estimate(parse(Estimate, raw, key, self.problems), key)
        return self._split(raw, key)

    def parts(self, option: Option, key: Key) -> tuple[Recipe, dict[str, Expression]]:
        """An option taken apart into its plain settings and its quantities."""
        domains, inputs = option.domains(), {}
        for name in domains:
            if getattr(option, name) is not None:
                inputs[name] = self.read(getattr(option, name), key / name)
            elif name in self.class_sizes:
                inputs[name] = self.class_sizes[name]
        for name, reason in getattr(option, "cannot_estimate", {}).items():
            if is_estimated(inputs[name]):
                self.problems.add(str(key / name), f"this cannot be estimated: {reason}")
        settings = [(name, value) for name, value in option if name not in domains]
        hashable = tuple((name, tuple(v) if isinstance(v, list) else v) for name, v in settings)
        return Recipe(type(option), hashable), inputs

    def _reference(self, name: str, key: Key) -> Expression:
        named = self.document.get("parameters")
        named = named if isinstance(named, Mapping) else {}
        parts = ["parameters", name] if name in named else key_path({**named, **self.document}, name)
        if parts[0] in named and self.written((parts[0],)) is None:
            parts = ["parameters", *parts]
        path: tuple[str | int, ...] = ()
        for part in parts:
            in_list = isinstance(self.written(path), list) and part.isdecimal() and int(part) > 0
            path = (*path, int(part) - 1 if in_list else part)
        if path in self.known or self.written(path) is not None:
            return self.read(self.written(path), Key(self.root.file, path))
        if name.replace(",", "").replace(".", "").strip("-").isdecimal():
            raise refuse(str(key), f"found the text '{name}'. Write a number without quotes, as in 0.25")
        near = self.written(path[:-1]) if len(path) > 1 else None
        stem = name.rpartition(".")[0]
        choices = [f"{stem}.{each}" for each in near] if isinstance(near, Mapping) else list(named)
        raise refuse(
            str(key), f"'{name}' is neither in [parameters] nor a key of this file. {suggest(name, choices)}"
        )

    def _by_class(self, raw: list[Any], key: Key) -> Expression:
        classes = np.arange(self.grid.shape[SIZE])
        if len(raw) > len(classes):
            raise refuse(
                str(key),
                f"a list gives one value for each size class: found {len(raw)}, expected {len(classes)}",
            )
        if all(type(each) in (int, float) and math.isfinite(each) for each in raw):
            return constant(on_axis(SIZE, np.array(raw + [np.nan] * (len(classes) - len(raw)))), key)
        return split(
            [(on_axis(SIZE, classes == i), self.read(each, key / i)) for i, each in enumerate(raw)], key
        )

    def _split(self, raw: Mapping[str, Any], key: Key) -> Expression:
        masks: dict[str, np.ndarray] = {}
        faults = Problems()
        for label in raw:
            if label != "otherwise":
                with faults.collecting():
                    masks[label] = self.mask(label, key / label)
        faults.raise_if_any()
        covered = np.zeros(SCALAR, dtype=bool)
        for label, mask in masks.items():
            if (covered & mask).any():
                cell = self.grid.describe_cell(covered & mask)
                raise refuse(
                    str(key / label), f"an earlier key already gives a value for {cell or 'everything'}"
                )
            covered = covered | mask
        if len(covered) > 1:
            masks = self._carried_on(masks, covered, "otherwise" in raw, key)
            covered = reduce(np.logical_or, masks.values())
        if "otherwise" in raw:
            masks["otherwise"] = ~covered
        branches = [(mask, self.read(raw[label], key / label)) for label, mask in masks.items()]
        for mask, branch in branches:
            if isinstance(branch, Leaf) and mask.shape[CATEGORY] > 1:
                self.check_by_sex(branch, mask)
        if "otherwise" not in raw and is_recruitment_factor(key) and self.grid.added_years:
            branches.append((~covered & on_axis(YEAR, self.grid.is_added), constant(1.0, key)))
        return split(branches, key)

    def _carried_on(
        self, masks: dict[str, np.ndarray], covered: np.ndarray, has_otherwise: bool, key: Key
    ) -> dict[str, np.ndarray]:
        """The masks of a split by years, with the unnamed years outside the file's given to their neighbours."""
        grid, carried = self.grid, {}
        last = int(grid.last_written - grid.years[0])
        for label, mask in masks.items():
            carried[label] = mask = np.array(np.broadcast_to(mask, covered.shape))
            if not has_otherwise:
                mask[: grid.run_in] |= mask[grid.run_in] & ~covered[: grid.run_in]
                goes_on = not (grid.added_years and is_recruitment_factor(key))
            elif grid.added_years and mask[last].any() and not mask[last + 2 :].any():
                # A block that takes in the year after the last, as those of GMACS do, is the one in force.
                goes_on = (grid.carries_on or bool(mask[last + 1].any())) and not is_recruitment_factor(key)
                if not goes_on:
                    self.problems.note(str(key), falls_back(grid))
            else:
                goes_on = False
            for position in range(last + 1, len(mask)) if goes_on else ():
                mask[position] |= mask[position - 1] & ~covered[position]
        return carried

    def mask(self, label: str, key: Key) -> np.ndarray:
        """The cells that a key of a split picks: years, or labels such as "male", "north" or "season 3-10"."""
        found = [
            on_axis(axis, members)
            for axis in (SEASON, AREA, CATEGORY)
            if (members := self._members(axis, label)) is not None
        ]
        # A season or an area may be called "last".
        ranges = year_ranges(label, None if found else self.grid.last_written)
        if ranges and (years := within(self.grid.years, ranges)).any():
            found.append(on_axis(YEAR, years))
        if len(found) == 1:
            return found[0]
        if found:
            raise refuse(
                str(key), f"'{label}' has more than one meaning. Write 'area {label}' or 'season {label}'"
            )
        if ranges:
            span = f"{self.grid.first_year} to {self.grid.last_year}"
            raise refuse(str(key), f"'{label}' names no year of the model ({span}), nor an area or season")
        labels = [name for each in self.grid.labels.values() for name in each]
        hint = suggest(label, [*labels, "otherwise", "start", "form", "table", *_MODIFIERS])
        raise refuse(
            str(key), f"'{label}' is not a key of a quantity, nor years, a season, area or category. {hint}"
        )

    def _members(self, axis: int, label: str) -> np.ndarray | None:
        word, _, rest = label.strip().replace("_", " ", 1).partition(" ")
        qualified = word.lower().rstrip("s") == AXES[axis] and normalise(label) not in self.grid.labels[axis]
        if not qualified and normalise(label) in ("all", "both", "combined"):
            return None
        parts = [part.strip() for part in (rest if qualified else label).split(",")]
        if (
            not qualified
            and axis == SEASON
            and any(normalise(p) not in self.grid.labels[axis] for p in parts)
        ):
            return None
        found = [members for part in parts if (members := self.grid.find(axis, part)) is not None]
        return np.any(found, axis=0) if len(found) == len(parts) else None

    def _series(self, each: list[str], key: Key) -> dict[int, list[str]]:
        """For each axis named in `each`, the label of each member. Members with one label share a parameter."""
        labels: dict[int, list[str]] = {}
        for name in ("size" if name == "age" and self.grid.by_age else name for name in each):
            if name in AXES:
                axis, names = AXES.index(name), self.grid.names(AXES.index(name))
            elif name in TRAITS:
                axis, names = (
                    CATEGORY,
                    [getattr(category, name) or "other" for category in self.grid.categories],
                )
            else:
                raise refuse(str(key / "each"), f"found '{name}'. {suggest(name, [*AXES, *TRAITS])}")
            labels[axis] = (
                [" ".join(pair) for pair in zip(labels[axis], names, strict=True)]
                if axis in labels
                else names
            )
        if (
            self.grid.classes_differ
            and {SIZE, CATEGORY} <= labels.keys()
            and not {"sex", "category"} & set(each)
        ):
            raise refuse(str(key / "each"), "the sexes have different size classes. Add 'sex'")
        if math.prod(len(set(names)) for names in labels.values()) > 10 * limits.MAX_PARAMETERS:
            raise refuse(str(key / "each"), f"this asks for more than {limits.MAX_PARAMETERS:,} parameters")
        return labels

    def _start(self, raw: Any, key: Key) -> np.ndarray:
        start = self.read(raw, key / "start")
        if not isinstance(start, Leaf) or is_estimated(start):
            raise refuse(str(key / "start"), "a starting value must be a number, a list, a split or a table")
        return start.constant

    def years_ahead(self, key: Key) -> int:
        """For how many years after the last the yearly estimates at a key go on."""
        return self.grid.recruits_ahead if key.path[0] == "recruitment" else 0

    def _estimate(self, estimate: Estimate, key: Key) -> Expression:
        labels = self._series(estimate.each, key)
        if YEAR in labels:
            last = self.grid.reported.stop - 1 + self.years_ahead(key)
            labels[YEAR] = [labels[YEAR][min(position, last)] for position in range(len(labels[YEAR]))]
        prior = None if estimate.prior is None else PRIORS.parse(estimate.prior, key / "prior", self.problems)
        scale = "log" if estimate.log_uniform else estimate.scale
        declaration = Declaration(key, estimate.bounds, estimate.phase, estimate.fixed, scale, prior)
        declaration.log_uniform = estimate.log_uniform
        declaration.added = self.grid.is_added if YEAR in labels else None
        parameters = self.registry.declare(declaration, labels, self._start(estimate.start, key))
        return Leaf(np.full(parameters.shape, np.nan), parameters, key)

    def deviations(self, raw: Any, key: Key) -> tuple[Expression, str]:
        """The deviations in each cell (0 in other years), and how they act."""
        settings = {"form": "independent", **raw} if isinstance(raw, Mapping) else raw
        form = DEVIATIONS.parse(settings, key, self.problems)
        grid = self.grid
        ahead = self.years_ahead(key)
        chosen, open_ended = within(grid.years, [(grid.first_year, grid.last_written + ahead)]), True
        if form.years is not None:
            ranges = years_setting(form.years, key / "years", grid)
            named = np.array([year for pair in ranges for year in pair if math.isfinite(year)])
            if (named < grid.years[0]).any() or (named > grid.years[-1]).any():
                span = f"{grid.years[0]}-{grid.last_year + grid.recruits_ahead}"
                raise refuse(str(key / "years"), f"'{form.years}' reaches outside {span}")
            closed = [
                (first, grid.last_written + ahead if last == math.inf else last) for first, last in ranges
            ]
            chosen, open_ended = within(grid.years, closed), closed != ranges
            if not within(grid.years, ranges)[: None if grid.years[-1] in named else -1].any():
                raise refuse(str(key / "years"), f"'{form.years}' names no year of the model")
            chosen = chosen | (np.isin(grid.years, named) & (grid.years > grid.last_year))
        added = np.zeros(len(chosen), dtype=bool)
        if grid.extension and grid.extension.assessed and not form.fixed:
            current = grid.carries_on and chosen[grid.years == grid.last_written].any()
            if open_ended or current or key.path == ("recruitment", "deviations"):
                added = grid.is_added & (grid.years <= grid.last_year + ahead) & ~chosen
        chosen = chosen | added
        inputs = self.parts(form, key)[1]
        declaration = Declaration(key, form.bounds, form.phase, form.fixed, "linear", None, form, inputs)
        declaration.added = added
        labels = self._series(["year", *(name for name in form.each if name != "year")], key)
        start = np.zeros(SCALAR) if form.start is None else self._start(form.start, key)
        parameters = self.registry.declare(declaration, labels, start)
        source = np.where(chosen, np.arange(len(chosen)), -1)
        source = np.maximum.accumulate(source) if form.persists else source
        parameters = np.where(on_axis(YEAR, source) >= 0, parameters[source], -1)
        leaf = Leaf(np.where(parameters < 0, 0.0, np.nan), parameters, key)
        if not form.bias_correction:
            return leaf, form.effect
        if form.bias_ramp is not None:
            return self._ramped(
                leaf, inputs["sd"], chosen * form.most_correction, form.bias_ramp
            ), form.effect
        applies = constant(on_axis(YEAR, chosen), key, "structure")
        return formula(_less_half_variance, base=leaf, sd=inputs["sd"], applies=applies), form.effect

    def _rescaled(self, curve: Expression, where: str | float, key: Key) -> Expression:
        lowest, highest = self.grid.size_span
        if isinstance(where, float) and not lowest <= where <= highest:
            raise refuse(str(key), f"{where:g} lies outside the size classes")
        if where == "maximum":
            return formula(Rescale(None), base=curve)
        branches: list[tuple[np.ndarray, Expression]] = []
        for categories in self.grid.sharing_classes():
            size_class = self.grid.for_categories(categories).class_of(
                highest if where == "last" else float(where)
            )
            branches.append((on_axis(CATEGORY, categories), formula(Rescale(int(size_class)), base=curve)))
        return branches[0][1] if len(branches) == 1 else split(branches, curve.key)

    def check_by_sex(self, leaf: Leaf, scope: np.ndarray) -> None:
        """Values for each class mean different sizes to sexes that have their own classes."""
        by_class = (
            leaf.role == "value" and leaf.constant.shape[SIZE] > 1 and leaf.constant.shape[CATEGORY] == 1
        )
        used = np.asarray(scope.any(axis=(YEAR, SEASON, AREA, SIZE)))
        if (
            by_class
            and self.grid.classes_differ
            and all((used & each).any() for each in self.grid.sharing_classes())
        ):
            advice = "Give it for each sex, as in { male = [...], female = [...] } or each = ['sex', 'size']"
            self.problems.add(str(leaf.key), f"the sexes have different size classes. {advice}")

    def _ramped(
        self, deviations: Leaf, sd: Expression, most: np.ndarray, ramp: list[float | str]
    ) -> Expression:
        grid = self.grid
        years = [one_year(each, grid.last_written) if isinstance(each, str) else each for each in ramp]
        first, rises_to, falls_from, last = (math.nan if each is None else each for each in years)
        if not first < rises_to <= falls_from < last:
            message = f"it needs four years in rising order, such as 1990 or 'last-2', but found {ramp}"
            raise refuse(str(deviations.key / "bias_ramp"), message)
        if not (most * (grid.years > first) * (grid.years < last)).any():
            raise refuse(str(deviations.key / "bias_ramp"), "none of the deviations lies within these years")
        numbers = {
            "most": most,
            "rising": (grid.years - first) / (rises_to - first),
            "falling": last - grid.years,
            "fall_years": last - falls_from,
            "moved": grid.added_years if grid.extension and grid.extension.assessed else 0,
        }
        fixed = {
            name: constant(on_axis(YEAR, np.array(each)), deviations.key, "structure")
            for name, each in numbers.items()
        }
        return formula(less_ramped_variance, base=deviations, sd=sd, **fixed)

    def _modified(self, raw: Mapping[str, Any], key: Key) -> Expression:
        own = {name: value for name, value in raw.items() if name not in _MODIFIERS}
        changes = parse(
            Modifiers, raw if "base" in raw else {n: raw[n] for n in raw if n not in own}, key, self.problems
        )
        if "base" in raw:
            result = self.read(raw["base"], key / "base")
        elif own:
            result = self._read(own, key)
        else:
            raise refuse(str(key), "there is nothing to modify: add 'base', 'start', 'form' or 'table'")
        if changes.rescale is not None:
            result = self._rescaled(result, changes.rescale, key / "rescale")
        if changes.times is not None:
            result = product(result, self.read(changes.times, key / "times"))
        if changes.log_ratio is not None:
            result = formula(times_exp, base=result, change=self.read(changes.log_ratio, key / "log_ratio"))
        for position, each in enumerate(changes.covariate):
            place = key / "covariate" / position if isinstance(raw["covariate"], list) else key / "covariate"
            covariate = parse(Covariate, each, place, self.problems)
            coefficient = self.read(covariate.coefficient, place / "coefficient")
            change = product(coefficient, self.read(covariate.values, place / "values"))
            result = formula(EFFECTS[covariate.effect], base=result, change=change)
        if changes.deviations is not None:
            deviations, effect = self.deviations(changes.deviations, key / "deviations")
            result = formula(EFFECTS[effect], base=result, change=deviations)
        if changes.plus is not None:
            result = formula(plus, base=result, change=self.read(changes.plus, key / "plus"))
        if changes.by_cohort:
            if not self.grid.by_age:
                raise refuse(str(key / "by_cohort"), "cohorts need classes that are ages")
            result = by_cohort(result, self.grid.shape[SIZE])
        return result
