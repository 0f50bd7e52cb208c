"""The options of the equilibrium length methods, and which method takes which."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from instar.data_poor.common import check_option, flag
from instar.inputs.problems import Problems, refuse, suggest

METHODS = {
    "catch-curve": "Length-converted catch curve",
    "cumulative": "Cumulative catch curve",
    "seasonal": "Catch curve with seasonal growth",
    "beverton-holt": "Beverton-Holt mean length",
    "cohort": "Length cohort analysis",
}
_ONLY_FOR = {
    "t0": ("catch-curve",),
    "classes": ("catch-curve", "cumulative", "seasonal"),
    "amplitude": ("seasonal",),
    "winter_point": ("seasonal",),
    "full_size": ("beverton-holt",),
    "l50": ("beverton-holt",),
    "terminal_exploitation": ("cohort",),
    "plus_group": ("cohort",),
    "exact": ("cohort",),
    "length_weight": ("cohort",),
}
_NEEDED = {
    "seasonal": ("amplitude", "winter_point"),
    "cohort": ("natural_mortality", "terminal_exploitation"),
}


@dataclass(frozen=True)
class LengthSettings:
    """The options of the length methods. Lengths are in the table's unit, and rates are per year.

    Attributes:
        linf, k, t0: Von Bertalanffy growth; t0 only shifts the plotted ages.
        natural_mortality: M. Cohort analysis needs it; the other methods then also give F = Z − M.
        classes: The lower edges of the first and last class of a regression; suggested by default.
        amplitude, winter_point: Of seasonal growth: C from 0 to 1, and the time of year when it is slowest.
        full_size: The length from which animals are fully selected; suggested by default.
        l50: The length at 50% selection, to use the mean of the whole catch instead.
        terminal_exploitation: F/Z in the last class.
        plus_group: The lower edge from which classes are merged into the last.
        exact: Solve the catch equation in each class in place of Jones' approximation.
        length_weight: a and b of weight = a L^b, for biomass.
        class_width: For binning single measurements.
        labels: "lower" or "midpoint": what a class's one figure is, where the header does not say.
        where: Use only the rows that have these values, by column.
        sample_size: The number of independent animals behind the counts, for resampling.
        seed: The same seed gives the same resamples.
    """

    linf: float
    k: float
    t0: float | None = None
    natural_mortality: float | None = None
    classes: tuple[float, float] | None = None
    amplitude: float | None = None
    winter_point: float | None = None
    full_size: float | None = None
    l50: float | None = None
    terminal_exploitation: float | None = None
    plus_group: float | None = None
    exact: bool = False
    length_weight: tuple[float, float] | None = None
    class_width: float | None = None
    labels: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    sample_size: int | None = None
    seed: int = 1

    def check(self, method: str, problems: Problems) -> None:
        if method not in METHODS:
            raise refuse("", f"there is no length method '{method}'. {suggest(method, METHODS)}")
        for name in (item.name for item in fields(self)):
            given = getattr(self, name) is not None and getattr(self, name) is not False
            if given and method not in _ONLY_FOR.get(name, METHODS):
                problems.add(flag(name), f"it applies only to {', '.join(_ONLY_FOR[name])}.")
            elif not given and name in ("linf", "k", *_NEEDED.get(method, ())):
                problems.add(flag(name), f"the method '{method}' needs it.")
        for name in ("linf", "class_width"):
            check_option(problems, name, getattr(self, name), above=0)
        for name in ("k", "natural_mortality"):
            check_option(problems, name, getattr(self, name), at_least=0.001, at_most=20)
        for name in ("amplitude", "winter_point"):
            check_option(problems, name, getattr(self, name), at_least=0, at_most=1)
        for name in ("full_size", "l50", "plus_group"):
            check_option(problems, name, getattr(self, name), above=0, below=self.linf)
        for name in ("classes", "length_weight"):
            for value in getattr(self, name) or ():
                check_option(problems, name, value, at_least=0)
        check_option(problems, "t0", self.t0)
        check_option(problems, "terminal_exploitation", self.terminal_exploitation, above=0, below=1)
        check_option(problems, "sample_size", self.sample_size, at_least=2, at_most=1e12)
        check_option(problems, "seed", self.seed, at_least=0)
        if self.full_size is not None and self.l50 is not None:
            problems.add("--l50", "give either this or --full-size, not both.")
        if self.labels not in (None, "lower", "midpoint"):
            problems.add("--labels", f"found '{self.labels}', but expected lower or midpoint.")
