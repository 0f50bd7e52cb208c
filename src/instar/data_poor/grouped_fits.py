"""Small maximum-likelihood fits to each group of a table's rows, with standard errors and a verdict."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from instar.data_poor.common import Finding
from instar.inference.convergence import judge
from instar.inference.estimates import Z95
from instar.inference.mode import delta_se
from instar.inference.optimise import Space, hessian_at, jacobian, minimise, polish
from instar.inputs.documents import dump_toml
from instar.inputs.problems import Problems, refuse
from instar.inputs.tables import Table
from instar.inputs.text import normalise
from instar.model.arrays import Array

Values = dict[str, Any]
_MOST_GROUPS = 24
_SEXES = {"m": "male", "males": "male", "f": "female", "females": "female"}


@dataclass(frozen=True)
class Unknown:
    """A parameter. `scale` is a change in it that would be large; by default, half its start."""

    start: float
    lower: float = -np.inf
    upper: float = np.inf
    scale: float | None = None


@dataclass(frozen=True)
class GroupFit:
    values: dict[str, float]
    covariance: np.ndarray
    cost: float
    converged: bool
    findings: list[Finding]
    space: Space

    def with_se(self, function: Callable[[Values], Array]) -> tuple[np.ndarray, np.ndarray]:
        """A function of the parameters, and its standard errors by the delta method."""

        def of_vector(theta: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.atleast_1d(function(dict(zip(self.values, theta, strict=True))))

        theta = np.array(list(self.values.values()))
        here = of_vector(theta)
        return here, delta_se(jacobian(of_vector, theta, self.space, here, central=True), self.covariance)

    def table(self, derived: Mapping[str, Callable[[Values], Array]]) -> pd.DataFrame:
        """The parameters, then the derived quantities. A parameter on its bound has no standard error."""
        se = np.sqrt(np.diag(self.covariance))
        rows: list[tuple[Any, ...]] = list(
            zip(self.values, self.values.values(), np.where(se > 0, se, np.nan), strict=True)
        )
        rows += [(name, *(each[0] for each in self.with_se(function))) for name, function in derived.items()]
        table = pd.DataFrame(rows, columns=["name", "estimate", "se"])
        return table.assign(lower=table.estimate - Z95 * table.se, upper=table.estimate + Z95 * table.se)


def fit_group(cost: Callable[[Values], Array], *starts: Mapping[str, Unknown]) -> GroupFit:
    """Minimise a negative log-likelihood, keeping the best of several starts."""
    import jax

    names = list(starts[0])
    compiled = jax.jit(jax.value_and_grad(lambda theta: cost(dict(zip(names, theta, strict=True)))))

    def function(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled(theta)
        return float(value), np.asarray(gradient)

    columns = [
        (each.lower, each.upper, each.scale or abs(each.start) / 2 or 1.0) for each in starts[0].values()
    ]
    lower, upper, scale = np.array(columns).T
    space = Space(lower, upper, scale, np.ones(len(names), dtype=bool))
    points = [
        minimise(function, np.array([each.start for each in start.values()]), space) for start in starts
    ]
    point = min(points, key=lambda each: each.value if each.is_finite else np.inf)
    for _ in range(2):
        point = polish(
            function, replace(point, hessian=hessian_at(function, point, space, central=True)), space
        )
    verdict = judge(point, space, names)
    values = dict(zip(names, point.theta.tolist(), strict=True))
    findings = [asdict(each) for each in verdict.findings]
    return GroupFit(values, verdict.covariance, point.value, verdict.converged, findings, space)


def chosen_rows(table: Table, where: Mapping[str, str]) -> Table:
    for column, value in where.items():
        matching = table.matches(column, value)
        if not matching.any():
            raise refuse("--where", f"no row of {table.name} has '{value}' in the column '{column}'.")
        table = table.select(matching)
    return table


def groups_of(table: Table, column: str | None, problems: Problems) -> dict[str, np.ndarray]:
    """The rows of each group. Labels that differ only in spelling, as M, m and male do, are one group."""
    if column is None:
        return {"all": np.ones(len(table), dtype=bool)}
    labels = np.array([normalise(text) for text in table.texts(column)], dtype=object)
    if normalise(column) == "sex":
        labels = np.array([_SEXES.get(label, label) for label in labels], dtype=object)
    table.report(labels == "", column, "but each row needs a group.", problems)
    if len(set(labels)) > _MOST_GROUPS:
        raise refuse(
            "--group", f"the column '{column}' has {len(set(labels))} values; the limit is {_MOST_GROUPS}."
        )
    return {label: labels == label for label in sorted(set(labels)) if label}


def in_group(findings: list[Finding], group: str) -> list[Finding]:
    return [
        each | {"message": f"{group}: {each['message']}"} if group != "all" else each for each in findings
    ]


def by_group(fits: Mapping[str, GroupFit], name: str) -> Any:
    """An estimate as a model file gives it: a number, or a split by group."""
    rounded = {group: float(f"{fit.values[name]:.6g}") for group, fit in fits.items()}
    return rounded.get("all", rounded)


def model_file_lines(comment: str, document: dict[str, Any]) -> str:
    return f"# {comment}\n{dump_toml(document)}"
