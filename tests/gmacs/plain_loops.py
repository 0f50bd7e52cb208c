"""GMACS's model for a made-up stock, in plain loops that share nothing with Instar's engine or importer."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from gmacs.made_up import (
    BLOCK_GROUPS,
    BREAKS,
    CLASSES,
    ENVIRONMENT,
    FIRST,
    LAST,
    MATURITY_EDGES,
    SHARES,
    TREATMENT,
    YEARS,
)
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit, gammaln, rel_entr

SIZES = BREAKS[1:] - 5


def value(row, year, base=None, logged=False):
    """A parameter's value in a year. Some are changed on the scale of their logarithm."""
    result = row.value if base is None else base
    for (first, last), block in zip(BLOCK_GROUPS.get(row.group, []), row.blocks, strict=True):
        if first <= year <= last and logged and row.relative:
            result = np.exp(np.log(result) * np.exp(np.log(block)))
        elif first <= year <= last:
            result = result * np.exp(block) if row.relative else block + 0 * result
    result = np.log(result) if logged else result
    deviations = iter(row.deviations)
    for first, last in BLOCK_GROUPS.get(row.years, []):
        walked = 0
        for each in range(first, last + 1):
            walked = next(deviations, 0) + walked * (row.deviation_type > 10)
            if each == year and row.link:
                sample = [ENVIRONMENT[other] for other in range(TREATMENT[2], TREATMENT[3] + 1)]
                score = (ENVIRONMENT[year] - np.mean(sample)) / np.std(sample)
                result = _change(result, row.link, np.polyval([*row.coefficients[::-1], 0], score))
            if each == year and row.deviation_type:
                result = _change(result, _deviation_link(row, logged), walked)
    return np.exp(result) if logged else result


def _deviation_link(row, logged):
    return {1: 3, 2: 1}[row.deviation_type] if logged == "curve" else row.deviation_type % 10


def _change(base, link, amount):
    return {1: base + amount, 2: base * amount, 3: base * np.exp(amount)}[link]


def _limb(peak, sd, side):
    past = expit(side * 5 * (SIZES - peak))
    return past * np.exp(-0.5 * ((SIZES - peak) / sd) ** 2) + 1 - past


def raw_curve(curve, year):
    p = [value(row, year, logged="curve") for row in curve.rows]
    x, count = SIZES, curve.extra
    forms = {
        0: lambda: np.array(p[:CLASSES]),
        1: lambda: np.array(p[:count] + [p[count - 1]] * (CLASSES - count)),
        2: lambda: expit((x - p[0]) / p[1]),
        3: lambda: expit(np.log(19) * (x - p[0]) / (p[1] - p[0])),
        4: lambda: _limb(p[1], p[0], -1) * _limb(p[1], p[2], 1),
        5: lambda: np.zeros(CLASSES),
        6: lambda: np.ones(CLASSES),
        7: lambda: _limb(p[1], p[0], -1) * _limb(p[3], p[2], 1),
        8: lambda: np.concatenate([p[2:], expit(-p[1] * (x - p[0]))[count:]]),
        9: lambda: np.exp(CubicSpline(p[:count], np.log(p[count:]), bc_type="clamped")(x)),
        10: lambda: expit(p[0] * (x - x[-1]) + np.log(999)),
        11: lambda: curve.table()[year - FIRST],
        12: lambda: np.exp(
            CubicSpline(p[:count], np.log(p[count:]), bc_type="clamped")(np.clip(x, p[0], p[count - 1]))
        ),
        13: lambda: p[0] * expit((x - p[1]) / p[2]) + (1 - p[0]) * expit((x - p[3]) / p[4]),
        14: lambda: _limb(p[1], p[0], -1),
        15: lambda: _limb(p[1], p[0], -1) * _limb(p[1] + p[3] * (p[4] - p[1]), p[2], 1),
    }
    return forms[curve.form]() * (p[-1] if curve.asymptote else 1)


class Loops:
    def __init__(self, stock):
        self.stock = stock
        for name in ("curve", "mortality", "recruit_sizes", "matrix_of", "capture_rates"):
            setattr(self, name, cache(getattr(self, name)))
        self.numbers = {(FIRST, 1): self.first_numbers()}
        for year in YEARS:
            rates = {season: self.capture_rates(year, season) for season in range(1, 5)}
            self.numbers.update(self.one_year(self.numbers[year, 1], year, rates, self.recruits(year)))

    def curve(self, kind, fleet, sex, year):
        curve = self.stock.curves()[kind][sex][fleet]
        if curve.form < 0:
            return self.curve(kind, -curve.form - 1, sex, year)
        values = raw_curve(curve, year)
        at_one = CLASSES if curve.last_is_one else curve.class_at_one
        return values / values[at_one - 1] if at_one and curve.form != 11 else values

    def selectivity(self, fleet, sex, year):
        within = self.stock.within * (fleet == 0)
        return self.curve(0, fleet, sex, year) * (self.curve(0, within - 1, sex, year) if within else 1)

    def taken(self, kind, fleet, sex, year):
        kept = self.curve(1, fleet, sex, year)
        return self.selectivity(fleet, sex, year) * (1, kept, 1 - kept)[kind]

    def base_mortality(self, number):
        group = self.stock.mortality[number]
        if group.copy_of:
            return self.base_mortality(group.copy_of - 1)
        rates = np.full(CLASSES, group.row.value)
        if group.relative_to:
            rates = self.base_mortality(group.relative_to - 1) * np.exp(rates)
        for start, rate in group.breaks:
            rates[start - 1 :] = rates[start - 1 :] * np.exp(rate) if group.relative_to else rate
        return rates

    def mortality(self, number, year):
        group, rates = self.stock.mortality[number], self.base_mortality(number)
        if group.copy_of:
            return self.mortality(group.copy_of - 1, year)
        if group.follows:
            return rates * self.mortality(group.follows - 1, year) / self.base_mortality(group.follows - 1)
        if group.knots:
            rates = rates * np.exp(CubicSpline(*np.array(group.knots).T, bc_type="clamped")(year))
        return value(group.row, year, rates)

    def growth_values(self, rows, year):
        """In growth, every type of deviation multiplies by its exponential."""
        return [value(replace(row, deviation_type=3 * bool(row.deviation_type)), year) for row in rows]

    def increment(self, size, year):
        p = self.growth_values(self.stock.growth, year)
        if self.stock.increment_type == 1:
            return p[0] - p[1] * size, p[2]
        if self.stock.increment_type == 4:
            return np.exp(p[0]) * size ** p[1] - size, np.exp(p[2])
        if self.stock.increment_type == 5:
            return p[1] * (size / p[0]) ** (np.log(p[3] / p[1]) / np.log(p[2] / p[0])) - size, p[4]
        return p[list(SIZES).index(size)], p[-1]

    def growth_matrix(self, sex, year):
        def settings(year):
            return self.growth_values(self.stock.growth, year), self.stock.period(year)

        return self.matrix_of(sex, next(each for each in YEARS if settings(each) == settings(year)))

    def matrix_of(self, sex, year):
        stock, count = self.stock, self.stock.classes[sex]
        matrix = np.eye(CLASSES)
        if stock.matrix_type in (1, 2):
            matrix[:count, :count] = stock.given_matrix(sex, stock.period(year))
            return matrix
        for start in range(count - 1):
            if stock.matrix_type in (5, 6, 7):
                matrix[start, start:count] = self.von_bertalanffy(start, count, year)
                continue
            (mean, scale), size = self.increment(SIZES[start], year), SIZES[start]
            after = {
                3: stats.gamma(mean / scale, size, scale),
                4: stats.gamma((size + mean) / scale, 0, scale),
                8: stats.norm(size + mean, scale),
            }[stock.matrix_type]
            below = after.cdf(BREAKS[start : count + 1])
            if stock.matrix_type != 4:
                below[0], below[-1] = 0, 1
            matrix[start, start:count] = np.diff(below) / (below[-1] - below[0])
        return matrix

    def von_bertalanffy(self, start, count, year):
        """By brute force: over an even grid of starting sizes and even quantiles of K."""
        p = self.growth_values(self.stock.growth, year)
        sd_size, sd_rate = {5: (1e-9, p[2]), 6: (p[2], 0), 7: (p[2], p[-1])}[self.stock.matrix_type]
        size = BREAKS[start] + (np.arange(100)[:, None, None] + 0.5) / 10
        rate = p[1] * np.exp(sd_rate * stats.norm.ppf((np.arange(1000)[:, None] + 0.5) / 1000))
        needed = size + (BREAKS[start + 1 : count] - size) / (1 - np.exp(-rate))
        limit = stats.lognorm(sd_size, scale=p[0])
        above = (limit.sf(needed) / limit.sf(size)).mean(axis=(0, 1))
        return -np.diff([1, *above, 0])

    def probability(self, form, rows, sex, year, rising):
        p = self.growth_values(rows, year)
        if form == 0:
            given = self.stock.given_probability(sex, self.stock.period(year), rising)
            return np.pad(given, (0, CLASSES - len(given)))
        return (
            np.ones(CLASSES)
            if form == 1
            else np.array(p)
            if form == 3
            else expit((p[0] - SIZES) / p[0] / p[1])
        )

    def moulting(self, sex, year):
        return self.probability(self.stock.moult_type, self.stock.moult, sex, year, rising=False)

    def recruit_sizes(self, sex):
        mean, scale, *ratios = (row.value for row in self.stock.core[3 : 3 + 2 * self.stock.sexes])
        if sex:
            mean, scale = mean * np.exp(ratios[0]), scale * np.exp(ratios[1])
        last = (3, 2)[sex]
        if self.stock.recruit_density:
            shares = stats.gamma.pdf(SIZES - BREAKS[0], mean / scale**2, scale=scale)
            shares[last - 1] = shares[last - 1 :].sum()
        else:
            shares = np.diff(stats.gamma.cdf(BREAKS, mean / scale, scale=scale))
        shares[last:] = 0
        return shares / shares.sum()

    def yearly(self, values, year):
        first, last = self.stock.deviation_years
        return values[year - first] if first <= year <= last else 0.0

    def by_sex(self, total, year):
        males = expit(self.yearly(self.stock.sex_logits, year))
        return [total] if self.stock.sexes == 1 else [total * males, total * (1 - males)]

    def recruits(self, year):
        stock = self.stock
        level = value(stock.core[2 if stock.initial_state else 0], year)
        return self.by_sex(stock.sexes * np.exp(level + self.yearly(stock.recruit_deviations, year)), year)

    def capture_rates(self, year, season):
        stock, rates = self.stock, np.zeros((2, self.stock.sexes))
        for fleet, times in enumerate(stock.fished):
            times = times[2:] if fleet == 1 and stock.effort_sets_f else times
            if (year, season) in times:
                rates[fleet] = stock.mean_f[fleet] * np.exp(
                    stock.f_deviations[fleet][times.index((year, season))]
                )
                rates[fleet, 1:] *= stock.female_ratio[fleet]
        effort = {row[0]: row[9] for row in stock.catches[2]}
        if stock.effort_sets_f and (year, season) in stock.fished[1][:2]:
            averaged = [time for time in stock.fished[1] if time[0] > 2005]
            rates[1] = sum(self.capture_rates(*time)[1] for time in averaged)
            rates[1] *= effort[year] / sum(effort[each] for each, _ in averaged)
        if year in stock.female_years:
            rates[0, 1] *= np.exp(stock.female_deviations[stock.female_years.index(year)])
        return rates

    def totals(self, group, year, season, rates):
        """The rate of death, and the rate at which the animals that can be caught dwindle."""
        sex, maturity, _ = group
        dead = caught = SHARES[season - 1] * self.mortality(sex * self.stock.maturities + maturity, year)
        for fleet, deaths in enumerate((0.2, 0.7)):
            kept, discarded = (rates[fleet, sex] * self.taken(kind, fleet, sex, year) for kind in (1, 2))
            dead, caught = dead + kept + deaths * discarded, caught + kept + discarded
        return dead + 1e-100, (dead if self.stock.continuous[season - 1] else caught) + 1e-100

    def one_year(self, numbers, year, rates, recruits):
        stock, later = self.stock, {}
        for season in range(1, 5):
            survivors = {}
            for group in stock.groups:
                dead, dwindling = self.totals(group, year, season, rates[season])
                survivors[group] = numbers[group] * (1 + dead / dwindling * np.expm1(-dwindling))
            numbers = self.grow(survivors, year) if season == stock.growth_season else survivors
            for sex in range(stock.sexes * (season == stock.recruitment_season)):
                numbers[sex, stock.maturities - 1, 0] += recruits[sex] * self.recruit_sizes(sex)
            later[(year, season + 1) if season < 4 else (year + 1, 1)] = numbers
        return later

    def grow(self, numbers, year):
        stock = self.stock
        grown = {group: np.zeros(CLASSES) for group in stock.groups}
        matrices = [self.growth_matrix(sex, year) for sex in range(stock.sexes)]
        for (sex, maturity, _), present in numbers.items():
            moulting = self.moulting(sex, year) * (maturity == 1 or not stock.terminal_moult)
            grown[sex, maturity, stock.shells - 1] += present * (1 - moulting)
            moulted = (present * moulting) @ matrices[sex]
            maturing = 0
            if maturity == 1:
                maturing = self.probability(stock.maturation_type, stock.maturation, sex, year, rising=True)
            matured = moulted * maturing
            if stock.terminal_moult == 2:
                matured = (present * moulting * maturing) @ matrices[sex]
            grown[sex, 0, 0] += matured
            grown[sex, maturity, 0] += moulted - matured
        return grown

    def log_initial(self):
        values = [row.value for row in self.stock.initial]
        return np.reshape(np.insert(values, 1, 0) if self.stock.initial_state == 3 else values, (-1, CLASSES))

    def first_numbers(self):
        stock = self.stock
        if stock.initial_state in (2, 3):
            numbers = np.exp(self.log_initial())
            numbers *= np.exp(stock.core[1].value) / numbers.sum() if stock.initial_state == 3 else 1
            return dict(zip(stock.groups, numbers, strict=True))
        numbers = {group: np.zeros(CLASSES) for group in stock.groups}
        if stock.initial_state == 5:
            return numbers
        rates = {season: np.zeros((2, stock.sexes)) for season in range(1, 5)}
        if stock.initial_state == 1:  # Only the pot fishery has a catch in the first year.
            rates[2][0] = stock.initial[0].value * np.array([1, stock.female_ratio[0]])[: stock.sexes]
        recruits = self.by_sex(np.exp(stock.core[stock.initial_state].value), FIRST)
        # The year is linear in numbers, so its fixed point can be solved for.
        cells = len(stock.groups) * CLASSES

        def step(vector):
            start = dict(zip(stock.groups, vector.reshape(-1, CLASSES), strict=True))
            return np.concatenate(list(self.one_year(start, FIRST, rates, recruits)[FIRST + 1, 1].values()))

        added = step(np.zeros(cells))
        matrix = np.array([step(unit) - added for unit in np.eye(cells)]).T
        return dict(
            zip(
                stock.groups, np.linalg.solve(np.eye(cells) - matrix, added).reshape(-1, CLASSES), strict=True
            )
        )

    def mature_biomass(self, year):
        stock, total = self.stock, 0
        weights = (stock.male_weight, 1 - stock.male_weight) if stock.male_weight >= 0 else (1, 1)
        for (sex, maturity, _), numbers in self.numbers[year, 4].items():
            share = stock.mature(sex) if stock.maturities == 1 or stock.functional_maturity else 1
            total += (
                (maturity == 0) * weights[sex] * np.sum(numbers * share * stock.weight(sex, maturity, year))
            )
        return total

    def caught(self, group, year, season, fleet, kind):
        """Numbers caught for each unit of F."""
        _, rate = self.totals(group, year, season, self.capture_rates(year, season))
        return (
            self.numbers[year, season][group]
            * self.taken(kind, fleet, group[0], year)
            * -np.expm1(-rate)
            / rate
        )

    def catch_likelihood(self):
        total = 0
        for series in self.stock.catches:
            log_q = [
                np.log(self.capture_rates(*row[:2])[1, 0] / row[9]) for row in series if row[4] and row[9]
            ]
            for year, season, fleet, sex, observed, cv, kind, units, _, effort, _ in series:
                if self.stock.effort_sets_f and not observed:
                    continue
                rates = self.capture_rates(year, season)[fleet - 1]
                predicted = sum(
                    rates[group[0]]
                    * np.sum(
                        self.caught(group, year, season, fleet - 1, kind) * self.each(units, group, year)
                    )
                    for group in self.stock.groups
                    if sex in (0, group[0] + 1)
                )
                residual = (
                    np.log(observed / predicted) if observed else np.mean(log_q) + np.log(effort / rates[0])
                )
                total -= stats.norm.logpdf(residual, scale=np.sqrt(np.log1p(cv**2)))
        return total * self.stock.weights[0]

    def each(self, units, group, year):
        return self.stock.weight(*group[:2], year) if units == 1 else 1

    def index_likelihood(self):
        stock, total = self.stock, 0
        for _, year, season, fleet, sex, maturity, observed, cv, units, timing, series in stock.indices:
            predicted = 0
            for group in (group for group in stock.groups if sex == group[0] + 1):
                seen = self.numbers[year, season][group] * self.taken(series - 1, fleet - 1, group[0], year)
                if maturity:
                    seen = seen * (stock.mature(group[0]) if stock.maturities == 1 else group[1] == 0)
                if timing:
                    seen = seen * np.exp(
                        -timing * self.totals(group, year, season, self.capture_rates(year, season))[1]
                    )
                predicted += np.sum(seen * self.each(units, group, year))
            q, precision, weight = (value(stock.catchability, year), stock.precision, stock.weights[1])
            if series == 2:
                q, precision, weight = 0.5, 1, 1
            variance = np.log1p(cv**2) / precision + np.log1p(value(stock.extra_cv, year, logged=True) ** 2)
            total -= weight * stats.norm.logpdf(np.log(observed / (q * predicted)), scale=np.sqrt(variance))
        return total

    def composition(self, row):
        year, season, fleet, sex, kind, shell, maturity, sample_size, *observed = row
        predicted = np.zeros(CLASSES)
        for group in self.stock.groups:
            if all(code in (0, own + 1) for code, own in zip((sex, maturity, shell), group, strict=True)):
                if fleet == 3:
                    predicted += self.numbers[year, season][group] * self.taken(kind, 2, group[0], year)
                else:
                    rate = self.capture_rates(year, season)[fleet - 1, group[0]]
                    by_rate = rate if self.stock.version >= 36 else 1
                    predicted += by_rate * self.caught(group, year, season, fleet - 1, kind)
        starts = np.arange(len(observed))
        if share := self.stock.tail_share_of(sex):
            first = np.argmax(np.cumsum(observed) > share)
            last = len(observed) - 1 - np.argmax(np.cumsum(observed[::-1]) > share)
            starts = np.array([0, *range(first + 1, last + 1)])
        if self.stock.version < 15 or not self.stock.by_sample_size:
            scale = 1
        else:
            scale = sample_size / sum(observed) if self.stock.version < 20 else sample_size
        return scale * np.add.reduceat(observed, starts), np.add.reduceat(predicted, starts)

    def composition_likelihood(self):
        stock, total = self.stock, 0
        for number in set(stock.joined):
            parts = [
                part
                for part, joined in zip(stock.compositions, stock.joined, strict=True)
                if joined == number
            ]
            for joined_rows in zip(*parts, strict=True):
                counts, predicted = map(np.concatenate, zip(*map(self.composition, joined_rows), strict=True))
                o, p, size = (
                    counts / counts.sum(),
                    predicted / predicted.sum(),
                    0.8 * sum(row[7] for row in joined_rows),
                )
                n = size * stock.multiplier.value
                if stock.likelihood == 1 and stock.multiplier.phase > 0:
                    total -= gammaln(n) - np.sum(gammaln(n * o)) + n * o @ np.log(p + 1e-8)
                elif stock.likelihood == 7:
                    total -= n * o @ np.log((p + 1e-3) / (o + 1e-3))
                elif stock.likelihood == 1:
                    total -= gammaln(n + 1) - np.sum(gammaln(n * o + 1)) + n * o @ np.log(p + 1e-8)
                elif stock.likelihood == 2:
                    variance = (o * (1 - o) + 0.1 / len(o)) / n
                    total += np.sum(np.log(2 * np.pi * variance) / 2)
                    total -= np.sum(np.log(np.exp(-((o - p) ** 2) / (2 * variance)) + 0.01))
                elif stock.likelihood == 5:
                    total -= stats.dirichlet.logpdf(o, n * p)
                elif stock.likelihood == 6:
                    total -= (
                        gammaln(size + 1) - np.sum(gammaln(size * o + 1)) + gammaln(n) - gammaln(size + n)
                    )
                    total -= np.sum(gammaln(size * o + n * p) - gammaln(n * p))
        return total * stock.weights[2]

    def maturity_likelihood(self):
        total = 0
        for year, size_bin, examined, share in self.stock.maturity_rows:
            lower, upper = MATURITY_EDGES[size_bin - 1 : size_bin + 1]
            inside = np.diff(np.clip(BREAKS, lower, upper)) / np.diff(BREAKS)
            seen = inside * self.selectivity(2, 0, year)
            mature, immature = (seen @ self.numbers[year, 1][0, state, 0] for state in (0, 1))
            predicted = mature / (mature + immature)
            total += examined * (rel_entr(share, predicted) + rel_entr(1 - share, 1 - predicted))
        return 1.5 * total

    def growth_likelihood(self):
        stock, total = self.stock, 0
        for start, sex, end, *rest in stock.growth_rows:
            if stock.growth_data in (1, 4):
                mean, scale = self.increment(start, FIRST)
                lognormal = stats.norm.logpdf(np.log(end / mean), scale=rest[0])
                total -= (
                    lognormal
                    if stock.growth_data == 1
                    else stats.gamma.logpdf(end, mean / scale, scale=scale)
                )
                continue
            if stock.growth_data == 2:
                start, end = np.searchsorted(BREAKS, [start, end])
            moulting = self.moulting(sex - 1, FIRST)
            matrix = np.diag(1 - moulting) + moulting[:, None] * self.growth_matrix(sex - 1, FIRST)
            seen = np.linalg.matrix_power(matrix, rest[0])[start - 1] * self.selectivity(0, sex - 1, rest[3])
            total -= stock.weights[3] * rest[4] * np.log(seen[end - 1] / seen.sum() + 1e-5)
        return total

    def recruitment_terms(self):
        stock = self.stock
        sd, _, correlation = (row.value for row in stock.core[3 + 2 * stock.sexes :][:3])
        deviations = np.array([self.yearly(stock.recruit_deviations, year) for year in YEARS])
        ramp = np.interp([FIRST] + [FIRST + 1] * (LAST - FIRST), stock.ramp, [0, 1, 1, 0])
        residuals = deviations - correlation * np.append(0, deviations[:-1]) + ramp * np.exp(2 * sd) / 2
        total = np.sum(residuals**2) / (2 * np.exp(2 * sd)) + np.sum(stock.sex_logits**2) / 8
        total += stock.penalties.get(6, 0) * np.sum(np.diff(deviations) ** 2) / 2
        if stock.sexes == 2:
            males, females = np.sum([self.recruits(year) for year in YEARS], axis=0)
            total += stock.penalties.get(7, 0) * np.log(females / males) ** 2
        return total

    def penalties(self):
        """Every penalty that changes with the parameters, without its constant."""
        stock, weight = self.stock, lambda number: self.stock.penalties.get(number, 0)
        total = weight(11) * stock.fishing_penalties[2] * sum(np.sum(each**2) for each in stock.f_deviations)
        total += weight(12) * stock.fishing_penalties[3] * np.sum(stock.female_deviations**2)
        total += (
            weight(1) * stock.fishing_penalties[0] * sum(np.mean(each) ** 2 for each in stock.f_deviations)
        )
        if stock.sexes == 2:
            total += weight(1) * stock.fishing_penalties[1] * np.mean(stock.female_deviations) ** 2
        for fleet, sex in product(range(2), range(stock.sexes) if weight(2) else ()):
            mean = np.mean([self.capture_rates(year, fleet + 2)[fleet, sex] for year in YEARS])
            total += weight(2) * np.log(mean / (stock.mean_f, stock.female_ratio)[sex][fleet]) ** 2 / 8
        if stock.moult_type == 3:
            total += weight(8) * stock.sexes * np.sum(np.diff(self.moulting(0, FIRST)) ** 2) / 2
        for curve in (curve for curve in stock.own_curves() if curve.form in (0, 1, 9, 12)):
            shapes = {tuple(np.log(raw_curve(curve, year))) for year in range(FIRST, LAST + 2)}
            total += weight(9) * sum(np.sum(np.diff(shape) ** 2) / 2 for shape in shapes)
        if stock.initial_state in (2, 3):
            total += weight(10) * np.sum(np.diff(self.log_initial()) ** 2) / 2
        if stock.initial_state == 3:
            total += sum(row.value**2 for row in stock.initial if row.phase > 0)
        every = [*stock.core, stock.catchability, stock.extra_cv, *(group.row for group in stock.mortality)]
        every += [
            row for rows in stock.growth_sets() + [curve.rows for curve in stock.own_curves()] for row in rows
        ]
        for row in every:
            total += weight(13) * np.sum(np.square(row.deviations)) / (2 * 0.3**2)
            kind, first, second = row.prior
            lower, upper = row.bounds()
            priors = (
                {
                    1: stats.norm(first, second),
                    2: stats.lognorm(second, scale=first),
                    3: stats.beta(first, second, lower, upper - lower),
                    4: stats.gamma(first, scale=1 / max(second, 1e-9)),
                }
                if kind > 0
                else {}
            )
            total -= priors[kind].logpdf(row.value) if kind > 0 and row.phase > 0 else 0
        return total

    def objective(self):
        data = self.catch_likelihood() + self.index_likelihood() + self.composition_likelihood()
        data += self.maturity_likelihood()
        return data + self.growth_likelihood() + self.recruitment_terms() + self.penalties()
