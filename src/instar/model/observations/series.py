"""Data with one number in each row: indices, catches, settlement, effort and change-in-ratio estimates."""

from dataclasses import field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array, pytree, static
from instar.model.forms.likelihoods import LIKELIHOODS, Likelihood
from instar.model.grid import AREA, CATEGORY, YEAR
from instar.model.history import History, Seasons
from instar.model.observations.closed_forms import (
    CATCHABILITY,
    SD_MULTIPLIER,
    Groups,
    root_mean_square,
    weights_within,
)
from instar.model.observations.dataset import DATA, Dataset, Observations, Placement, Setting, Term
from instar.model.observations.measures import Measured, Picker, Total, picker, seasons_of, total
from instar.model.observations.series_columns import error_column, value_column
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import Bound, call
from instar.model.rates import Part
from instar.model.sections.reproduction import RecruitmentSettings
from instar.model.settings import Key, Labels, NonNegative, Positive, Quantity
from instar.model.sources import Rows
from instar.model.years import describe_years

_Z95 = 1.959963984540054


@pytree
class Series(Term):
    """predicted = catchability × basis^power.

    The catchability and the multiplier of the sd are analytic where they have groups. `Engine.term` fills in
    the `partners`, which are the data sets that it `shares_with`.
    """

    basis: Any
    likelihood: Bound
    sd: Array
    extra_sd: Array = None
    sd_multiplier: Array = None
    catchability: Array = None
    power: Array = None
    catchability_groups: Groups | None = None
    calibrating: Array = None
    """Weights in the analytic catchability, where they are not those of the likelihood."""
    error_groups: Groups | None = None
    least_multiplier: Array = None
    shares_with: tuple[str, ...] = field(default=(), metadata={"static": True})
    partners: dict[str, "Series"] = field(default_factory=dict)
    sd_rounding: Array = None
    """If given, the sd is worked out from the residuals. This rounds the corner at a perfect fit."""

    @property
    def total_sd(self) -> Array:
        sd = self.sd if self.extra_sd is None else xp.sqrt(self.sd**2 + self.extra_sd[:, 0] ** 2)
        return sd if self.sd_multiplier is None else sd * self.sd_multiplier[:, 0]

    def unscaled(self, history: History) -> Array:
        basis = self.basis(history)
        return basis if self.power is None else basis ** self.power[:, 0]

    def _analytic_catchability(self, circle: "_Circle") -> Array:
        """That of each of its groups."""
        own, parts = self.catchability_groups, []
        assert own is not None
        for term in circle.terms:
            if term.catchability_groups is not None and term.catchability_groups.owner == own.owner:
                plain = term.calibrating is None
                sd, weight = (term.total_sd, term.weight) if plain else (1 + 0 * term.sd, term.calibrating)
                members = term.catchability_groups.in_order(own.names)
                parts.append((term.observed, circle.unscaled(term), sd, members, weight))
        observed, unscaled, sd, members, weight = _end_to_end(parts)
        return self.likelihood.option().catchability(observed, unscaled, sd, weights_within(members, weight))

    def _analytic_multiplier(self, circle: "_Circle") -> Array:
        """That of each of its groups."""
        own, parts, least = self.error_groups, [], []
        assert own is not None
        for term in circle.terms:
            if term.error_groups is not None and term.error_groups.owner == own.owner:
                residual = term.likelihood.option().residual(
                    term.observed, term._predicted(circle), term.total_sd
                )
                parts.append((residual, term.error_groups.in_order(own.names), term.weight))
                least += [] if term.least_multiplier is None else [term.least_multiplier]
        residuals, members, weight = _end_to_end(parts)
        return root_mean_square(residuals, weights_within(members, weight), least[0])

    def _catchability(self, circle: "_Circle") -> Array:
        if self.catchability_groups is None:
            return self.catchability
        return self.catchability_groups.by_row(self._analytic_catchability(circle))[:, None]

    def _predicted(self, circle: "_Circle") -> Array:
        unscaled, catchability = circle.unscaled(self), self._catchability(circle)
        return unscaled if catchability is None else unscaled * catchability[:, 0]

    def _with_multiplier(self, circle: "_Circle") -> "Series":
        if self.error_groups is None:
            return self
        multiplier = self.error_groups.by_row(self._analytic_multiplier(circle))[:, None]
        return replace(self, sd_multiplier=multiplier, error_groups=None)

    def settled(self, history: History) -> "Series":
        """The term with its analytic values held as they are, whatever is observed later."""
        circle = _Circle(self, history)
        known = replace(self._with_multiplier(circle), catchability=self._catchability(circle))
        return replace(known, catchability_groups=None, shares_with=(), partners={})

    def predicted(self, history: History) -> Array:
        return self._predicted(_Circle(self, history))

    def _predicted_and_sd(self, history: History) -> tuple[Array, Array]:
        circle = _Circle(self, history)
        predicted = self._predicted(circle)
        return predicted, self._with_multiplier(circle)._sd(predicted)

    def _sd(self, predicted: Array) -> Array:
        if self.sd_rounding is None:
            return self.total_sd
        squares = self.weight * self.likelihood.option().residual(self.observed, predicted, 1.0) ** 2
        return self.sd + xp.sqrt(xp.ratio(squares.sum(), self.weight.sum()) + self.sd_rounding**2)

    def cost(self, history: History) -> Array:
        predicted, sd = self._predicted_and_sd(history)
        if self.sd_rounding is not None:
            return self.weight * xp.log(sd)
        return self.weight * self.likelihood.option().cost(self.observed, predicted, sd)

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        predicted, sd = self._predicted_and_sd(history)
        return self.likelihood.option().sample(random, predicted, sd / np.sqrt(self.information))

    def details(self, history: History) -> dict[str, np.ndarray]:
        likelihood, (predicted, sd) = self.likelihood.option(), self._predicted_and_sd(history)
        sd = sd / np.sqrt(self.information)
        return {
            "observed": self.observed,
            "predicted": predicted,
            "lower": likelihood.quantile(-_Z95, self.observed, sd),
            "upper": likelihood.quantile(_Z95, self.observed, sd),
            "residual": likelihood.residual(self.observed, predicted, sd),
        }

    def derived(self, history: History) -> dict[tuple[str, str], Array]:
        circle, found = _Circle(self, history), dict[tuple[str, str], Array]()
        for quantity, groups, work_out in (
            ("catchability", self.catchability_groups, self._analytic_catchability),
            ("sd_multiplier", self.error_groups, self._analytic_multiplier),
        ):
            if groups is not None:
                values = work_out(circle)
                found |= {(quantity, name): values[i] for i, name in enumerate(groups.names)}
        return found


class _Circle:
    """A data set and its partners, with what each sees of one history worked out only once."""

    def __init__(self, term: Series, history: History) -> None:
        assert len(term.partners) == len(term.shares_with), "take this term from Engine.term"
        self.terms, self._history, self._seen = (
            (term, *term.partners.values()),
            history,
            dict[Series, Array](),
        )

    def unscaled(self, term: Series) -> Array:
        if term not in self._seen:
            self._seen[term] = term.unscaled(self._history)
        return self._seen[term]


def _end_to_end(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """The arrays of several data sets as those of one."""
    if len(parts) == 1:
        return parts[0]
    return tuple(xp.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def _log_sd(cv: Array) -> Array:
    return xp.sqrt(xp.log1p(cv**2))


class SeriesData(Observations):
    """Columns: year, value, and `sd` or `cv` unless that is a setting. Rows with no value are skipped."""

    value_columns: ClassVar[tuple[str, ...]] = ()
    usual_likelihood: ClassVar[str] = "lognormal"

    likelihood: Any = Field(None, description="By default 'lognormal', or 'normal' for change-in-ratio data.")
    sd: float | None = Field(
        None, gt=0, description="The sd of every row, on the likelihood's scale. It overrides a column."
    )
    cv: float | None = Field(None, gt=0, description="The cv of every row. It overrides a column.")
    extra_sd: NonNegative = Field(None, description="Its square is added to each row's variance.")
    extra_cv: NonNegative = Field(None, description="In place of `extra_sd`: its square is ln(1 + cv²).")
    sd_multiplier: Positive = Field(
        None,
        description="Multiplies each row's sd; estimate it to weight the data. 'analytic' is the root mean square "
        "of the residuals, and 'data.NAME.sd_multiplier' shares that of another data set.",
    )
    sd_multiplier_by: Labels = Field(
        [], description="Separate analytic multipliers by 'area', 'season' or 'category'."
    )
    least_sd_multiplier: float = Field(
        0.01,
        gt=0,
        description="An analytic multiplier is (root mean square⁴ + this⁴)^¼, which stops a perfect fit.",
    )

    sd_from_residuals: bool = Field(
        False,
        description="The cost of a row is ln(s + sd), where s is the root mean square of the log residuals and "
        "`sd` a small setting that stops a perfect fit (Punt 2003, Eq. 2).",
    )

    @property
    def needs_year(self) -> bool:
        return True

    def basis(self, placement: Placement, key: Key, setting: Setting) -> Any:
        """A pytree that, called with a history, gives what each row measures."""
        raise NotImplementedError

    def unit(self, setting: Setting) -> str:
        return ""

    def finish(self, term: Series, rows: Rows, placement: Placement, key: Key, setting: Setting) -> Series:
        return term

    def _sd(
        self, rows: Rows, column: str, likelihood: Likelihood, observed: np.ndarray, key: Key
    ) -> np.ndarray:
        stated = [name for name in ("sd", "cv") if getattr(self, name) is not None]
        found = stated or error_column(rows, column)
        if len(found) != 1:
            raise refuse(
                str(key), "give the error of these data once: as 'sd' or 'cv', in a column or as a setting"
            )
        values = (
            np.full(len(rows), getattr(self, found[0])) if stated else rows.numbers(found[0], positive=True)
        )
        sd = values if found[0] == "sd" else likelihood.sd_from_cv(values, observed)
        header = "" if stated else rows.table.header(found[0])
        place = str(key / found[0]) if stated else f"{rows.table.name}, column '{header}'"
        if stated:
            sense.note_overruled_errors(rows, place)
        if found[0] == "cv":
            sense.check_cv(rows, values, place, header)
        elif likelihood.sd_scale == "log":
            sense.check_log_sd(rows, values, observed, place)
        elif self.option_name == "index" and likelihood.sd_scale == "natural":
            sense.check_natural_sd(rows, values, observed, place)
        for row in np.flatnonzero(sd == 0)[:3]:
            rows.problems.add(
                rows.table.place(row), "a cv gives no error to a value of 0. Give an sd instead"
            )
        return sd

    def _extra_sd(self, likelihood: Likelihood, placement: Placement, key: Key, context: Context) -> Any:
        if self.extra_cv is None:
            return placement.node(self, "extra_sd", key, context)
        if self.extra_sd is not None or likelihood.sd_scale != "log":
            raise refuse(str(key / "extra_cv"), "this needs a likelihood on the log scale, and no extra_sd")
        return call(_log_sd, cv=placement.node(self, "extra_cv", key, context))

    def _with_sd_multiplier(self, term: Series, placement: Placement, key: Key, context: Context) -> Series:
        groups = SD_MULTIPLIER.groups(placement, key, context)
        owns = groups is not None and groups.owner == key.path[-1]
        if "least_sd_multiplier" in self.model_fields_set and not owns:
            raise refuse(str(key / "least_sd_multiplier"), "this can only go with sd_multiplier = 'analytic'")
        if groups is None:
            return replace(term, sd_multiplier=placement.node(self, "sd_multiplier", key, context))
        if not term.likelihood.option().has_analytic_error:
            message = "this likelihood has no analytic multiplier. Estimate it: { start = 1 }"
            raise refuse(str(key / "sd_multiplier"), message)
        least = np.array([self.least_sd_multiplier]) if owns else None
        return replace(term, error_groups=groups, least_multiplier=least)

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context = setting.context
        column = value_column(rows, self.value_columns, setting.fleets)
        rows.skip_empty(column)
        likelihood = LIKELIHOODS.parse(
            self.likelihood or self.usual_likelihood, key / "likelihood", context.problems
        )
        signed = likelihood.needs_positive or likelihood.sd_scale == "natural"
        observed = rows.numbers(column, positive=likelihood.needs_positive, minimum=None if signed else 0)
        sd, weight = self._sd(rows, column, likelihood, observed, key), self.weights(rows)
        placement = self.place(rows, key, setting)
        keys = placement.year, placement.seasons, placement.areas, placement.categories
        rows.check_distinct("year, season, area and category", *keys)
        log_sd = sd if likelihood.sd_scale == "log" else sd / np.maximum(abs(observed), sd / 10)
        may_stop = self.option_name != "index"
        sense.check_series(rows, column, observed, keys[0], keys[1:], may_stop=may_stop, log_sd=log_sd)
        sense.check_unit(rows, column, self.unit(setting), "Convert it, or correct units.weight.")
        if self.weight:
            rows.count_as_own("series", column)
            for name in ("sd", "cv") if self.sd is None and self.cv is None else ():
                if rows.table.has(name):
                    rows.count_as_own("errors", name)
        term = Series(
            observed,
            weight,
            self.basis(placement, key, setting),
            Bound(context.parts(likelihood, key / "likelihood")[0], {}),
            sd,
            self._extra_sd(likelihood, placement, key, context),
        )
        term = self._with_sd_multiplier(term, placement, key, context)
        if self.sd_from_residuals:
            scaled = term.extra_sd is not None or self.sd_multiplier is not None
            if self.likelihood not in (None, "lognormal") or not likelihood.needs_positive or scaled:
                message = "this needs the plain lognormal likelihood, with no extra_sd or sd_multiplier"
                raise refuse(str(key / "sd_from_residuals"), message)
            term = replace(term, sd_rounding=sd / 10)
        table = rows.table

        def rewrite(values: np.ndarray) -> tuple[Any, dict[str, Any]]:
            # A cv may be relative to the observation, so the sd that the values were drawn with is written.
            used = table.without(rows.unasked())
            without_cv = used.renamed({"sd": "cv"} if used.has("cv") else {})
            return without_cv.with_columns({column: values, "sd": sd}), {"sd": None, "cv": None}

        labels = placement.labels() | {"row": table.lines, "size": np.nan, "unit": self.unit(setting)}
        years = self.years_of(placement)
        term = self.finish(term, rows, placement, key, setting)
        return Dataset(self.option_name, term, "observations", years, labels, table.place, rewrite)

    def years_of(self, placement: Placement) -> np.ndarray:
        return placement.years


class _Scaled(SeriesData):
    catchability: Positive = Field(
        "analytic",
        description="'analytic' for its best value given the rest; 1 for an absolute index; "
        "'data.NAME.catchability' to share that of another data set.",
    )
    analytic_by: Labels = Field(
        [], description="Separate analytic catchabilities by 'area', 'season' or 'category'."
    )
    power: Quantity = Field(None, description="Below 1, the index changes less than the stock does.")

    def finish(self, term: Series, rows: Rows, placement: Placement, key: Key, setting: Setting) -> Series:
        term = replace(term, power=placement.node(self, "power", key, setting.context))
        groups = CATCHABILITY.groups(placement, key, setting.context)
        if groups is None:
            return replace(term, catchability=placement.node(self, "catchability", key, setting.context))
        if not term.likelihood.option().has_analytic_catchability:
            raise refuse(
                str(key / "catchability"),
                "this likelihood has no analytic catchability. Estimate it: { start = ... }",
            )
        return replace(term, catchability_groups=groups)


@DATA.member("index")
class Index(Measured, _Scaled):
    """A catch rate or survey: q × (Σ numbers × selectivity × weight)^power.

    By default it is measured 'during fishing' if the fleet fishes in a season of the data, and otherwise at the start.
    """

    value_columns = ("cpue", "index")
    units: Literal["weight", "numbers"] = Field(
        "weight", description="Whether the index follows biomass or numbers."
    )

    def basis(self, placement: Placement, key: Key, setting: Setting) -> Total:
        measure = self.measure(seasons_of(placement), "during fishing", self.units == "weight", key, setting)
        return total(measure, placement)


@DATA.member("catch")
class Catch(Measured, SeriesData):
    """A catch observed with error, for a fleet whose rate is estimated or follows effort; or a fleet's discards.

    A row with no season is the total of the year.
    """

    value_columns = ("catch",)
    sums_over_seasons = True
    fleet: str = Field(description="The fleet that took it.")
    units: Literal["weight", "numbers"] = Field(
        "weight", description="Whether the figures weigh or count animals."
    )

    @model_validator(mode="after")
    def _counts_the_catch(self) -> Self:
        self.only_if(
            self.at in ([], ["catch"]) and self.timing is None, "an index, not a catch", "at", "timing"
        )
        return self

    def place(self, rows: Rows, key: Key, setting: Setting) -> Placement:
        placement = super().place(rows, key, setting)
        active = setting.fleet(self.fleet, key / "fleet").active.any(axis=(2, 3, 4))
        fished = placement.seasons & np.broadcast_to(active, setting.context.grid.shape[:2])[placement.year]
        idle = rows.placed & ~fished.any(1)
        rows.table.report(idle, "year", f"but fleet '{self.fleet}' does not fish then.", rows.problems)
        return replace(
            placement, seasons=np.where(fished.any(1, keepdims=True), fished, active.any(0) | ~active.any())
        )

    def basis(self, placement: Placement, key: Key, setting: Setting) -> Total:
        return total(
            self.measure(seasons_of(placement), "catch", self.units == "weight", key, setting), placement
        )

    def unit(self, setting: Setting) -> str:
        return setting.weight_unit if self.units == "weight" else "animals"


@pytree
class _Recruits:
    picker: Picker

    def __call__(self, history: History) -> Array:
        return self.picker(history.recruits())[:, 0, 0]


@DATA.member("settlement")
class Settlement(_Scaled):
    """An index of larvae or juveniles: q × (recruitment `lag` years later)^power.

    With `years.recruits_ahead`, the latest rows tell of recruits after the last year, and so inform projections.
    """

    value_columns = ("settlement", "index")
    lag: int = Field(ge=0, description="Years from settlement to entering the model.")

    @model_validator(mode="after")
    def _counts_all_recruits(self) -> Self:
        self.only_if(
            not self.categories, "other data: settlement follows all of a year's recruits", "categories"
        )
        return self

    def idle(self) -> dict[str, str]:
        return {"season": "settlement follows all of a year's recruits"}

    def place(self, rows: Rows, key: Key, setting: Setting) -> Placement:
        context = setting.context
        first_season = np.tile(np.arange(len(setting.seasons)) == 0, (len(rows), 1))
        everyone = np.ones((len(rows), context.grid.shape[CATEGORY]), dtype=bool)
        areas = self.members(rows, AREA, key, context)
        hint = f"To use the latest settlement, add recruits_ahead = {self.lag} to [years]. Otherwise extend"
        years = rows.year_positions(shift=self.lag, years_after=context.grid.recruits_ahead, extend=hint)
        if later := set(context.grid.years[years[years >= context.grid.reported.stop]].tolist()):
            self._check_foresight(later, key, context)
        return Placement(context.grid, years, first_season, areas, everyone)

    def _check_foresight(self, years: set[int], key: Key, context: Context) -> None:
        """Recruits after the last year must be estimated, and not come from spawners that may yet be fished."""
        own = [each for each in context.registry.used if each.declaration.key.path[0] == "recruitment"]
        estimated = {int(each.labels[YEAR]) for each in own if YEAR in each.labels}
        if fixed := sorted(years - estimated):
            message = (
                f"these data reach the recruits of {describe_years(np.array(fixed))}, which are not estimated"
            )
            context.problems.note(
                str(key), f"{message}. Projections will not use them: extend recruitment's deviations."
            )
        lag = context.written(("recruitment", "lag"))
        lag = lag if isinstance(lag, int) else RecruitmentSettings.model_fields["lag"].default
        if context.written(("recruitment", "relation")) is not None and lag < self.lag:
            message = f"larvae cannot settle before they are spawned, but recruitment.lag is {lag}"
            raise refuse(str(key / "lag"), f"{message}. Make that {self.lag} or more")

    def basis(self, placement: Placement, key: Key, setting: Setting) -> _Recruits:
        return _Recruits(picker(placement, average_seasons=False))

    def years_of(self, placement: Placement) -> np.ndarray:
        return placement.years - self.lag


@pytree
class _Rate:
    fleet: str = static()
    seasons: Seasons = static()
    picker: Picker
    categories: Array

    def __call__(self, history: History) -> Array:
        years, areas, categories, _ = history.start.shape
        rate = xp.broadcast_to(
            history.rate(self.fleet, self.seasons), (years, len(self.seasons), areas, categories, 1)
        )
        return (self.picker(rate)[..., 0] * self.categories).sum(-1)


@pytree
class _RateOfCatch:
    caught: Total

    def __call__(self, history: History) -> Array:
        measure, cells = self.caught.measure, self.caught.picker
        caught, exposed = (
            (xp.take(seen.reshape(-1, seen.shape[-1]), cells.cells) * self.caught.categories[:, None]).sum(-1)
            for seen in (each(history).sum(-1) for each in (measure, replace(measure, at="during_fishing")))
        )
        rates = xp.ratio(caught, exposed)
        return (rates if cells.shares is None else rates * cells.shares).sum(-1)


@DATA.member("effort")
class Effort(_Scaled):
    """Effort observed with error: q × (the fleet's rate)^power.

    The rate is averaged over a row's categories, and added up over its seasons and areas.
    With an optional column `calibrates` of 0 and 1, an analytic q comes from the rows marked 1 alone, with
    equal weights. Give those rows weight 0 to infer unknown catches from effort as GMACS does.
    """

    value_columns = ("effort",)
    fleet: str = Field(description="The fleet whose rate follows the effort.")
    part: Part | None = Field(
        None, description="Weights each category's rate by how much of it this part of the catch could take."
    )
    units: Literal["weight", "numbers"] = Field("weight", description="Those of that catch.")

    def idle(self) -> dict[str, str]:
        return {} if self.part else {"units": "there is no 'part'"}

    def basis(self, placement: Placement, key: Key, setting: Setting) -> _Rate | _RateOfCatch:
        seasons = seasons_of(placement)
        if not set(seasons) <= set(setting.fleet(self.fleet, key / "fleet").seasons):
            raise refuse(str(key), f"fleet '{self.fleet}' does not fish in every season of these data")
        if self.part is not None:
            seen = Measured.model_construct(fleet=self.fleet, part=self.part)
            caught = seen.measure(seasons, "catch", self.units == "weight", key, setting)
            return _RateOfCatch(total(caught, placement))
        shares = placement.categories / placement.categories.sum(1, keepdims=True)
        return _Rate(self.fleet, seasons, picker(placement, average_seasons=False), shares)

    def finish(self, term: Series, rows: Rows, placement: Placement, key: Key, setting: Setting) -> Series:
        marked = rows.numbers("calibrates", minimum=0, maximum=1) if rows.has("calibrates") else None
        term = super().finish(term, rows, placement, key, setting)
        if marked is not None and term.catchability_groups is None:
            rows.problems.note(str(key), "the column 'calibrates' has no effect, since q is not analytic.")
        return replace(term, calibrating=marked)


@pytree
class _ChangeInRatio:
    legal_before: Total
    legal_after: Total
    released_before: Total
    released_after: Total

    def __call__(self, history: History) -> Array:
        before = self.legal_before(history) / self.released_before(history)
        return 1 - self.legal_after(history) / self.released_after(history) / before


@DATA.member("change_in_ratio")
class ChangeInRatio(SeriesData):
    """An estimate of the exploitation rate: 1 − r(after fishing) / r(before).

    r is the ratio of animals that the fleet would keep to those that it would release. A row for several
    seasons compares the time before fishing in the first with that after fishing in the last.
    """

    usual_likelihood = "normal"
    fleet: str = Field(description="The fleet whose gear and limits tell kept from released.")
    released_from: float = Field(
        0.0, description="Only released animals in classes from this midpoint, or age, up are counted."
    )

    def basis(self, placement: Placement, key: Key, setting: Setting) -> _ChangeInRatio:
        if not setting.fleet(self.fleet, key / "fleet").settings.discards:
            raise refuse(str(key / "fleet"), "this needs a fleet with a size limit or retention curve")
        counted = (setting.context.grid.midpoints >= self.released_from) * 1.0
        totals, order = [], np.cumsum(placement.seasons, axis=1) * placement.seasons
        ends = {"before fishing": order == 1, "after fishing": order == order.max(1, keepdims=True)}
        for part in ("retained", "discarded"):
            for at, seasons in ends.items():
                then = replace(placement, seasons=seasons)
                seen = Measured.model_construct(fleet=self.fleet, part=part, at=[at])
                measure = seen.measure(seasons_of(then), at, False, key, setting)
                totals.append(total(replace(measure, factor=counted if part == "discarded" else None), then))
        return _ChangeInRatio(*totals)
