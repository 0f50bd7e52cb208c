"""A small made-up stock written as GMACS files. Every number in it is invented."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

FIRST, LAST = 2001, 2008
YEARS = range(FIRST, LAST + 1)
BREAKS = np.array([60.0, 70, 80, 90, 100, 110, 120])
CLASSES = 6
FLEETS = ("Pot", "Trawl", "Survey")
SHARES = (0.2, 0.0, 0.5, 0.3)
BLOCK_GROUPS = {1: [(2003, 2004), (2007, 2009)], 2: [(2002, 2004), (2006, 2007)], 3: [(2004, 2006)]}
BLOCK_GROUPS[4] = [(2003, 2005), (2005, 2007)]
ENVIRONMENT = dict(zip(YEARS, [0.3, -1.2, 0.8, 1.9, 0.1, -0.4, 0.6, -0.9], strict=True))
VERSION_3 = 100
MATURITY_EDGES = (60, 80, 95, 110)
TREATMENT = (1, 2, 2002, 2007)  # series, degree, years over which it is standardised


@dataclass
class Row:
    """A parameter, with its extra rows."""

    value: float
    phase: int = 2
    prior: tuple = (0, 0, 0)
    group: int = 0
    blocks: tuple = ()
    relative: int = 0
    flag: int | None = None  # The extra rows' relative flag, if it is not the block function.
    link: int = 0
    coefficients: tuple = ()
    deviation_type: int = 0
    years: int = 0
    deviations: tuple = ()
    limits: tuple = ()

    def bounds(self, value=None):
        if value is None and self.limits:
            return self.limits
        value = self.value if value is None else value
        return (value / 5, value * 3) if value > 0 else (value - 2, value + 2)

    def seven(self, value=None):
        prior = self.prior if value is None else (0, 0, 0)
        return [self.value if value is None else value, *self.bounds(value), *prior, self.phase]

    def changes(self):
        return [self.link, int(self.link > 0), self.deviation_type, self.years, 0.3]

    def extras(self, flagged):
        flag = self.relative if self.flag is None else self.flag
        return [self.seven(value) + [flag] * flagged for value in self.blocks + self.coefficients]


def rows(*values, **settings):
    return [value if isinstance(value, Row) else Row(value, **settings) for value in values]


@dataclass
class Curve:
    form: int
    rows: list = field(default_factory=list)
    extra: int = 0
    last_is_one: int = 0
    class_at_one: int = 0
    asymptote: int = 0

    def table(self):
        return np.outer(np.linspace(0.6, 0.95, len(YEARS) + 1), np.linspace(0.2, 1, CLASSES))


@dataclass
class Mortality:
    row: Row
    relative_to: int = 0
    copy_of: int = 0
    follows: int = 0
    breaks: tuple = ()  # class, value
    knots: tuple = ()  # year, value


@dataclass
class Stock:
    version: float = 32  # the last part of 2.20.x, or VERSION_3. A half is a later build of that number.
    sexes: int = 1
    shells: int = 1
    maturities: int = 1
    female_classes: int = CLASSES
    terminal_moult: int = 0
    functional_maturity: int = 0
    male_weight: float = 1
    continuous: tuple = (1, 1, 1, 1)
    recruitment_season: int = 4
    growth_season: int = 4
    initial_state: int = 2
    recruit_density: int = 0
    deviation_years: tuple = (FIRST, LAST)
    ramp: tuple = (1990, 1995, 2050, 2051)
    sex_ratio_phase: int = 2
    mean_recruits: Row = field(default_factory=lambda: Row(7.0))
    weight_type: int = 2
    matrix_type: int = 3
    increment_type: int = 1
    growth: list = field(default_factory=lambda: rows(14.0, 0.04, 1.5))
    table_group: int = 0
    moult_type: int = 2
    moult: list = field(default_factory=lambda: rows(105.0, 0.12))
    maturation_type: int = 0
    maturation: list = field(default_factory=list)
    mortality: list = field(default_factory=list)
    selectivity: Curve = field(default_factory=lambda: Curve(2, rows(88.0, 6.0), last_is_one=1))
    survey: Curve = field(default_factory=lambda: Curve(3, rows(70.0, 95.0)))
    within: int = 0
    retention: Curve = field(default_factory=lambda: Curve(2, rows(95.0, 3.0)))
    catchability: Row = field(default_factory=lambda: Row(0.8, prior=(1, 0.9, 0.2)))
    extra_cv: Row = field(default_factory=lambda: Row(0.15))
    precision: float = 1
    likelihood: int = 1
    tail_share: float = 0
    female_tail_share: float | None = None
    trawl_with_pots_from: int = LAST + 1  # the year in which the trawl moves to the season of the pots
    multiplier: Row = field(default_factory=lambda: Row(1.0, phase=-1))
    survey_bins: int = CLASSES
    growth_data: int = 0
    effort: bool = False
    repeats: bool = False
    survey_cv: float = 0.25
    weights: tuple = (1, 1, 1, 1)  # of catches, indices, compositions and tags
    fishing_penalties: tuple = (1, 1, 0, 0)
    penalties: dict = field(default_factory=lambda: {1: 10000})
    closed_form: int = 0
    beverton_holt: int = 0
    shared_growth: int = 0
    effort_sets_f: int = 0
    maturity_data: bool = False
    peeled: int = 0
    counts: bool = False  # whether compositions are counts, whose sums differ, in place of proportions
    by_sample_size: bool = True
    joined_with_males: tuple = ()  # the fleet and catch type of females joined to the pot's retained males

    def __post_init__(self):
        random = np.random.default_rng(1)
        self.groups = list(product(range(self.sexes), range(self.maturities), range(self.shells)))
        self.classes = (CLASSES, self.female_classes)[: self.sexes]
        self.mortality = self.mortality or [
            Mortality(Row(0.2 + 0.03 * group)) for group in range(self.sexes * self.maturities)
        ]
        cells = len(self.groups) * CLASSES
        initial = {1: [0.3, 0.05, 0.0], 2: random.normal(6, 0.4, cells), 3: random.normal(0, 0.4, cells - 1)}
        self.initial = rows(*np.round(initial.get(self.initial_state, []), 3))
        if self.initial_state == 1:
            self.initial[2].phase = -1
        elif self.initial and self.female_classes < CLASSES:
            for cell in range(cells // 2, cells):
                if cell % CLASSES >= self.female_classes:
                    self.initial[cell - (self.initial_state == 3)] = Row(-100.0, phase=-1)
        self.core = [
            Row(7.2, 1 if self.initial_state == 0 else -1),
            Row(8.5, 1 if self.initial_state in (1, 3) else -1),
            self.mean_recruits if self.initial_state else Row(7.0, -1),
            *rows(*((30.0, 4.0) if self.recruit_density else (68.0, 0.9))),
            *rows(*[-0.05, 0.2][: 2 * (self.sexes - 1)]),
            *rows(-0.4, 0.7, 0.3, phase=-1),
            *self.initial,
        ]
        years = self.deviation_years[1] - self.deviation_years[0] + 1
        self.recruit_deviations = random.normal(0, 0.4, years)
        self.sex_logits = _centred(random.normal(0, 0.4, years)) * (
            self.sexes > 1 and self.sex_ratio_phase > 0
        )
        self.fished = [
            [(year, 2) for year in YEARS if year != 2005],
            [(year, 3 - (year >= self.trawl_with_pots_from)) for year in YEARS[2:]],
        ]
        # A stock that starts empty has nothing to catch or count at first.
        self.observed = YEARS[self.initial_state == 5 :]
        self.fished[0] = [time for time in self.fished[0] if time[0] in self.observed]
        self.f_deviations = [_centred(random.normal(0, 0.3, len(times))) for times in self.fished]
        self.female_years = [2003, 2004, 2006] if self.sexes == 2 else []
        self.female_deviations = np.array([0.2, -0.3, 0.1])[: len(self.female_years)]
        self.mean_f, self.female_ratio = (0.3, 0.04, 0), (0.4, 1, 0)
        self._observe(random)

    def _observe(self, random):
        def catches(times, fleet, sex, kind, units, deaths, level):
            return [
                [*time, fleet, sex, level * random.lognormal(0, 0.2), 0.2, kind, units, 1, 0, deaths]
                for time in times
            ]

        self.catches = [
            catches(self.fished[0], 1, 1, 1, 2, 0.2, 200),
            catches(self.fished[0][2:], 1, 1, 0, 1, 0.2, 300),
            catches(self.fished[1], 2, 2 - self.sexes, 2, 1, 0.7, 80),
            *[catches([(year, 2) for year in self.female_years], 1, 2, 2, 2, 0.2, 100)][: self.sexes - 1],
        ]
        for number, row in enumerate(self.catches[2] if self.effort or self.effort_sets_f else []):
            row[4], row[9] = row[4] * (number > 1), 10.0 + 3 * number
        if self.effort_sets_f:
            self.f_deviations[1] = _centred(self.f_deviations[1][2:])
        # Catchability id, year, season, fleet, sex, maturity, value, CV, units, timing and series.
        self.indices = [
            [1, year, 1, 3, sex + 1, sex, 2000 * random.lognormal(0, 0.2), self.survey_cv, 1, 0, 1]
            # Effort that sets F needs the newer format, in which a series is of one sex.
            for sex in range(1 if self.effort_sets_f else self.sexes)
            for year in range(FIRST + 1, LAST + 2)
        ] + [
            [2, year, 3, 1, 1, 0, 500 * random.lognormal(0, 0.2), 0.1, 2, year % 3 / 2, 2]
            for year in self.observed
        ]
        for series, column in ((self.catches[0], 4), (self.indices, 6)) * self.repeats:
            series.append([1.3 * each if n == column else each for n, each in enumerate(series[1])])
        # Season, fleet, sex, catch type, shell, maturity, bins and joined series.
        series = [(2, 1, 1, 1, 0, 0, CLASSES, 1), (3, 2, 2 - self.sexes, 2, 0, 0, CLASSES, 2)]
        if self.joined_with_males:
            fleet, kind = self.joined_with_males
            series.insert(1, (2, fleet, 2, kind, 0, 0, CLASSES, 1))
        for sex, maturity, shell in self.groups:
            if self.maturities == 1 or shell == 0:
                codes = (shell + 1) * (self.shells > self.maturities), (maturity + 1) * (self.maturities - 1)
                series.append((1, 3, sex + 1, 0, *codes, min(self.survey_bins, self.classes[sex]), 3))
        self.joined = [each[-1] for each in series]
        self.compositions = [
            [
                [year, *each[:6], random.integers(20, 60), *random.dirichlet(np.full(each[6], 3.0))]
                for year in ((2002, 2006, LAST + 1) if each[0] == 1 else (2004, 2007))
            ]
            for each in series
        ]
        for row in self.compositions[1 + bool(self.joined_with_males)]:
            row[1] = dict(self.fished[1])[row[0]]
        for number, row in enumerate(row for series in self.compositions * self.counts for row in series):
            row[8:] = [value * (5 + number) for value in row[8:]]
        # Year, bin, sample size and mature share.
        self.maturity_rows = [
            (year, size_bin, 20 + size_bin, size_bin / 3 - (year - FIRST) / 100 * (size_bin < 3))
            for year in (2003, LAST + 1) * self.maturity_data
            for size_bin in (1, 2, 3)
        ]
        moves = [(1, 2, 1, 9), (1, 3, 2, 4), (2, 3, 1, 7), (3, 3, 1, 2), (3, 5, 3, 3), (4, 5, 2, 5)]
        size = (lambda class_: BREAKS[class_ - 1] + 3) if self.growth_data == 2 else int
        self.growth_rows = [
            [size(start), sex + 1, size(end), time, 1, 1, 2006, count]
            if self.growth_data in (2, 3)
            else [BREAKS[start] + time, sex + 1, 8.0 + count / 2, 0.1 + time / 20]
            for sex in range(self.sexes * (self.growth_data > 0))
            for start, end, time, count in moves
        ]

    def tail_share_of(self, sex):
        return self.female_tail_share if sex == 2 and self.female_tail_share else self.tail_share

    def weight(self, sex, maturity, year):
        trend = 1 + 0.02 * (year - FIRST) * (self.weight_type == 3)
        return trend * (1 + sex / 10 - maturity / 20) * 1e-6 * (BREAKS[1:] - 5) ** 3

    def mature(self, sex):
        return np.array([[0, 0, 0.3, 0.8, 1, 1], [0, 0.5, 1, 1, 1, 1]][sex])

    def period(self, year):
        """Which of the given tables a year uses."""
        blocks = BLOCK_GROUPS.get(self.table_group, [])
        return next((n + 1 for n, (first, last) in enumerate(blocks) if first <= year <= last), 0)

    def given_matrix(self, sex, period):
        count, stay = self.classes[sex], 0.2 + 0.1 * period + 0.05 * sex
        matrix = stay * np.eye(count) + (1 - stay) * np.eye(count, k=1)
        matrix[-1, -1] = 1
        return matrix

    def given_probability(self, sex, period, rising):
        values = np.linspace(0.1 + 0.1 * period, 0.9 - 0.05 * sex, self.classes[sex])
        return values if rising else values[::-1]

    def curves(self):
        """Selectivity and then retention, each by sex and fleet. Only the pot fishery's differ by sex."""
        females = Curve(2, rows(80.0, 7.0), last_is_one=1)
        return (
            [[pot, Curve(6), self.survey] for pot in (self.selectivity, females)[: self.sexes]],
            [[pot, Curve(5), Curve(5)] for pot in (self.retention, Curve(5))[: self.sexes]],
        )

    def own_curves(self):
        return [
            curve
            for kind in self.curves()
            for sex, curves in enumerate(kind)
            for fleet, curve in enumerate(curves)
            if sex == 0 or fleet == 0
        ]

    def growth_sets(self):
        sets = [self.growth, self.moult] + [self.maturation] * (self.maturities - 1)
        return [each for each in sets for _ in range(self.sexes)]


def _centred(values):
    return values - values.mean()
