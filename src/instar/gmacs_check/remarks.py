"""Signs in GMACS's output that it is not a good fit to these inputs, whether or not Instar reproduces it."""

import math
from collections.abc import Iterator

from instar.gmacs.reading.data import CatchRow
from instar.gmacs.reading.output import CatchFit
from instar.gmacs.translation.quantities import years_label
from instar.gmacs_check.stored_run import StoredRun

_GROSS_RESIDUAL, _GROSS_RATIO = 4.0, 10.0
_STEEP = 1.0
_PRINTED_TO = 1e-4


def about_the_stored_run(stored: StoredRun) -> Iterator[str]:
    yield from _other_catches(stored)
    yield from _gross_catch_residuals(stored)
    gradient = stored.output.value("maximum gradient")
    if gradient is not None and abs(gradient) > _STEEP:
        yield f"GMACS's run stopped short of a minimum: its largest gradient is {abs(gradient):.3g}."


def _is_of(fit: CatchFit, row: CatchRow) -> bool:
    """Whether GMACS printed this row's catch, with or without its multiplier."""
    return row.year == fit.year and any(
        math.isclose(row.value, fit.observed * factor, rel_tol=_PRINTED_TO, abs_tol=_PRINTED_TO * abs(factor))
        for factor in (1.0, fit.multiplier)
    )


def _other_catches(stored: StoredRun) -> Iterator[str]:
    for number, series in enumerate(stored.imported.draft.data.catches, start=1):
        changed = [
            fit.year
            for fit in stored.output.catches
            if fit.series == number and 0 < fit.year < 9999 and not any(_is_of(fit, row) for row in series)
        ]
        if changed:
            yield f"GMACS's run had other inputs: catch series {number} differs in {years_label(changed)}."


def _gross_catch_residuals(stored: StoredRun) -> Iterator[str]:
    for fit in stored.output.catches:
        if min(fit.observed, fit.predicted, fit.cv) <= 0:
            continue
        gap = abs(fit.log_residual)
        if gap > max(math.log(_GROSS_RATIO), _GROSS_RESIDUAL * math.sqrt(math.log1p(fit.cv * fit.cv))):
            yield (
                f"GMACS's run misses a catch grossly. For {fit.fleet} in {fit.year} (catch series "
                f"{fit.series}) it predicts {fit.predicted:.6g}, where {fit.observed:.6g} was observed. The "
                "likelihood may have another minimum without that, which would give other advice."
            )
