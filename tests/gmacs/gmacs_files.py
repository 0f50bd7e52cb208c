"""Writes a made-up stock in the layout of any version of GMACS."""

import numpy as np
from gmacs.made_up import (
    BLOCK_GROUPS,
    BREAKS,
    CLASSES,
    ENVIRONMENT,
    FIRST,
    FLEETS,
    LAST,
    MATURITY_EDGES,
    SHARES,
    TREATMENT,
    VERSION_3,
)

SEXES = ("undetermined", "Male", "females")
TYPES = ("TOTAL", "retained", "discard")
MATURITIES = ("undetermined", "mature", "immature")
SHELLS = ("undetermined", "new_shell", "old_shell")
UNITS = (None, "BIOMASS", "abundance")


def write(stock, folder, version=None, headed=False, pin=True):
    """`version` replaces the stock's. `headed` picks the data file's newer format."""
    folder.mkdir(exist_ok=True, parents=True)
    version, headed = stock.version if version is None else version, headed or stock.effort_sets_f
    starter, projection = _starter(stock, version, pin), _projection(version)
    files = {
        "gmacs.dat": [*starter, [9999]],
        "a.dat": [*_data(stock, version, headed), [9999]],
        "a.ctl": [*_control(stock, version), [9999]],
        "a.prj": [*projection, [9999]],
    }
    if pin:
        files["gmacs.pin"] = _pin(stock)
    for name, lines in files.items():
        text = "".join(" ".join(map(str, line)) + " # a comment\n" for line in lines)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "gmacs.dat"


def _starter(stock, version, pin):
    files, jitter = ["a.dat", "a.ctl", "a.prj"], [0, 0, 0.1] if version >= 34 else [0, 0.1]
    if version < VERSION_3:
        yield from ([*files, "t", "ones", "Made_up"], jitter, [1] * 5, [stock.peeled, 10, -1, 1, int(pin), 0])
        return
    yield from (["Made_up", *files], [FIRST, LAST, 4, stock.sexes, stock.shells, stock.maturities, CLASSES])
    yield from (BREAKS, stock.classes, [3, *FLEETS], stock.continuous)
    yield from ([stock.recruitment_season, stock.growth_season, 4, 1], ["t", "ones", 10, -1, int(pin), 0])
    yield from ([stock.peeled, 2015 - LAST, 0, "none.mse"], jitter, [1] * 6)


def _projection(version):
    years = [[0, 0], [0, 0], [2006, 2008], [0, 0], [0, 0], [0], [2006, 0]]
    yield from ([0] + [0] * (version >= 40), [0, 1, 1], *years, [0.35, 3, 0.1, 0.25, 1, 0.8, 0])
    yield [2015] * (version < VERSION_3) + [1, 2, 0.1, 0.2, 1, 2, -1]
    yield from (*years, [1, 5, 2002, 2007, 0, 0.6, 0, 0], [1, 0, 0])
    yield ([1] * CLASSES + [10] * 6 + [1]) * (version == 40) + [10, 0]


def _data(stock, version, headed):
    if version < VERSION_3:
        yield [FIRST, LAST, 4, 3, stock.sexes, stock.shells, stock.maturities, CLASSES]
        yield [stock.recruitment_season, stock.growth_season, 4, 1]
        yield from (stock.classes, BREAKS, [1, *SHARES], FLEETS, stock.continuous)
    formats = [int(headed)] + [stock.effort_sets_f] * (version >= 36)
    yield [*formats, len(stock.catches), *(len(series) for series in stock.catches if not headed)]
    for series in stock.catches:
        _, _, fleet, sex, _, _, kind, units, *_ = series[0]
        if headed:
            yield [UNITS[units], TYPES[kind], FLEETS[fleet - 1], SEXES[sex], SEXES[0], SEXES[0], len(series)]
        for row in series:
            averaged = [int(row[9] > 0 and row[0] > 2005)] * (version >= 36)
            yield row[:2] + row[4:6] + row[8:10] + averaged + row[10:] if headed else row
    yield [int(headed), 2]
    if headed:
        for number, kind in ((1, "sel"), (2, "sel+ret")):
            series = [row for row in stock.indices if row[-1] == number]
            fleet, sex, maturity = series[0][3:6]
            yield [
                "biomass",
                kind,
                FLEETS[fleet - 1],
                SEXES[sex],
                MATURITIES[maturity],
                SEXES[0],
                len(series),
            ]
            yield from (row[:3] + row[6:10] for row in series)
    else:
        yield [1, 2, len(stock.indices)]
        yield from (row if version >= 27 else row[:-1] for row in stock.indices)
        yield [999] * (version >= 29)
    yield [int(headed), len(stock.compositions)]
    if not headed:
        yield [len(series) for series in stock.compositions]
        yield [len(series[0]) - 8 for series in stock.compositions]
    for series in stock.compositions:
        _, _, fleet, sex, kind, shell, maturity, _, *values = series[0]
        if headed:
            yield [TYPES[kind], FLEETS[fleet - 1], SEXES[sex], MATURITIES[maturity], SHELLS[shell]]
            yield [len(series), len(values)]
        yield from (row[:2] + row[7:] if headed else row for row in series)
    yield [stock.growth_data, len(stock.growth_rows)]
    yield from stock.growth_rows
    if stock.maturity_data:
        yield [1, "Binomial", 1.5, len(MATURITY_EDGES) - 1, *MATURITY_EDGES, len(stock.maturity_rows)]
        yield from ([year, 1, 3, 1, 1, 0, *rest, 0] for year, *rest in stock.maturity_rows)
    elif version >= 35.5:
        yield [0]
    yield [1, 1, 1, FIRST, LAST, "ice"] if headed else [0] * (version >= 11.5) + [1, FIRST, LAST]
    yield from ([1, year, value] + ["ice"] * headed for year, value in ENVIRONMENT.items())


def _fourteen(rows):
    yield from ([*row.seven(), row.group, row.relative, *row.changes()] for row in rows)
    for row in rows:
        yield from row.extras(flagged=True)


def _control(stock, version):
    sexes = range(stock.sexes)
    yield [len(BLOCK_GROUPS), *map(len, BLOCK_GROUPS.values())]
    yield from (block for blocks in BLOCK_GROUPS.values() for block in blocks)
    yield [1, 1, *TREATMENT] if version >= 32 else []
    yield [*stock.deviation_years, *[stock.terminal_moult] * (version < VERSION_3)]
    yield [2, stock.sex_ratio_phase, 0.5, stock.initial_state, *[2] * (version >= 12)]
    yield [stock.male_weight, stock.beverton_holt, 1, 200, 3, *stock.ramp * (version >= 11.5)]
    yield [stock.recruit_density] * (version >= 29) + [stock.terminal_moult] * (version >= VERSION_3)
    yield [stock.shared_growth] * (version >= 33)
    if version >= 32:
        yield from _fourteen(stock.core)
    else:
        yield from ([row.value, *row.bounds(), row.phase, *row.prior] for row in stock.core)
    yield [stock.weight_type]
    for sex, maturity in dict.fromkeys(group[:2] for group in stock.groups):
        if stock.weight_type == 1:
            yield [stock.weight(sex, maturity, FIRST)[0] / 65**3, 3]
        years = {1: [], 2: [FIRST], 3: range(FIRST, LAST + 2)}[stock.weight_type]
        yield from (stock.weight(sex, maturity, year) for year in years)
    yield from (stock.mature(sex) for sex in sexes)
    yield from ([0, 0, 0, 1, 1, 1] for _ in sexes)
    yield [*[3, 2][: stock.sexes], stock.functional_maturity]
    yield from _growth(stock)
    yield from _mortality(stock)
    yield [1, *SHARES] * (version >= VERSION_3)
    yield from _curves(stock, version)
    yield [stock.closed_form, stock.precision, stock.weights[1], 0, stock.catchability.group]
    yield from (stock.catchability.changes(), [0, 1, 1, 0, 0, 0, 0, 0, 0, 0.3], stock.catchability.seven())
    yield from (*stock.catchability.extras(flagged=False), [0.5, 0.01, 5, 0, 0, 0, 1])
    yield from ([0, stock.extra_cv.group, *stock.extra_cv.changes()], [1, 0, 0, 0, 0, 0, 0.3])
    yield from (stock.extra_cv.seven(), *stock.extra_cv.extras(flagged=False))
    for mean, ratio, phases in zip(
        stock.mean_f, stock.female_ratio, ([1, 2], [1, -1], [-1, -1]), strict=True
    ):
        yield [mean, ratio, 0.5, 2, *phases, -12, 4, -10, 10, -10, 10]
    count = len(stock.joined)
    yield from ([stock.likelihood] * count, [int(stock.tail_share > 0)] * count)
    yield [stock.tail_share_of(series[0][3]) for series in stock.compositions] * (version >= 15)
    sign = 1 if stock.by_sample_size else -1
    yield from (stock.joined, [sign * (1 + (each == 3)) for each in stock.joined], [0.8] * count)
    yield from ([stock.weights[2]] * count, [int(each == 3) for each in stock.joined] * (version >= 14.5))
    yield from [stock.multiplier.seven()] * (3 if version >= 8 else count)
    yield from ([stock.weights[3]], [stock.weights[0]] * len(stock.catches), *[stock.fishing_penalties] * 3)
    yield [stock.penalties.get(number, 0) for number in range(1, 14)]


def _growth(stock):
    sexes = range(stock.sexes)
    yield [stock.matrix_type, stock.increment_type, stock.table_group] * stock.sexes
    yield [stock.moult_type, stock.table_group] * stock.sexes
    yield [stock.maturation_type, stock.table_group] * stock.sexes * (stock.maturities - 1)
    for rows in stock.growth_sets():
        yield from _fourteen(rows)
    tables = [
        (sex, period) for sex in sexes for period in dict.fromkeys(map(stock.period, range(FIRST, LAST + 2)))
    ]
    for table in tables * (stock.matrix_type in (1, 2)):
        yield from stock.given_matrix(*table).T
    yield from (stock.given_probability(*table, rising=False) for table in tables * (stock.moult_type == 0))
    given = stock.maturities == 2 and stock.maturation_type == 0
    yield from (stock.given_probability(*table, rising=True) for table in tables * given)


def _mortality(stock):
    for group in stock.mortality:
        yield [group.relative_to, int(bool(group.knots)), len(group.knots), len(group.breaks), group.copy_of]
        yield [group.row.group, group.row.relative, *group.row.changes(), group.follows]
    yield [start for group in stock.mortality for start, _ in group.breaks]
    for group in stock.mortality:
        if not group.copy_of:
            yield group.row.seven()
            yield from (group.row.seven(value) for _, value in group.breaks)
            yield from ([year, 1900, 2100, 0, 0, 0, -1] for year, _ in group.knots)
            yield from (group.row.seven(value) for _, value in group.knots)
            yield from group.row.extras(flagged=False)


def _curves(stock, version):
    selectivity, retention = stock.curves()
    codes = {} if version >= 29 else {5: 6, 6: 5}

    def lines(kind, value):
        return [[value(curve) for curve in curves] for curves in kind]

    yield from ([1, 0, 0], *lines(selectivity, lambda curve: codes.get(curve.form, curve.form)))
    yield [stock.within, 0, 0]
    yield from lines(selectivity, lambda curve: curve.extra)
    yield from lines(selectivity, lambda curve: curve.last_is_one)
    yield from lines(selectivity, lambda curve: curve.class_at_one)
    yield from ([1, 0, 0], *lines(retention, lambda curve: codes.get(curve.form, curve.form)))
    yield from lines(retention, lambda curve: int(curve.form != 5))
    yield from lines(retention, lambda curve: curve.extra)
    yield from lines(retention, lambda curve: curve.asymptote)
    for curve in stock.own_curves():
        yield from _fourteen(curve.rows)
    for curve in (curve for kind in (selectivity, retention) for curves in kind for curve in curves):
        yield from curve.table() if curve.form == 11 else []


def _pin(stock):
    varying = []

    def values(rows, scale=float):
        varying.extend(rows)
        extras = ([*map(scale, row.blocks), *row.coefficients] for row in rows)
        return [scale(row.value) for row in rows] + [value for each in extras for value in each]

    yield values(stock.core)
    yield from map(values, stock.growth_sets())
    for group in (group for group in stock.mortality if not group.copy_of):
        base, *extras = values([group.row])
        yield [base, *(value for _, value in group.breaks), *np.array(group.knots).T.flat, *extras]
    yield from (values(curve.rows, np.log) for curve in stock.own_curves())
    yield from (np.log(np.add(stock.mean_f, 1e-14)), *stock.f_deviations, [0])
    yield from (np.log(np.add(stock.female_ratio, 1e-14)), list(stock.female_deviations) or [0], [0, 0])
    yield from (stock.recruit_deviations, stock.sex_logits, [np.log(stock.multiplier.value)] * 3)
    yield from (values([stock.catchability]), [0.5], values([stock.extra_cv], np.log))
    yield [value for row in varying for value in row.deviations] or [0]
