"""Signs that files which fit no known layout are from before GMACS 2.20."""

from instar.gmacs.reading.tokens import Tokens, is_number
from instar.inputs.problems import InputError, refuse

_FEWEST_CORE_PARAMETERS = 8
_EARLIEST_YEAR = 1800
_ADVICE = "Instar reads the files of GMACS 2.20 and later, so bring the assessment up to one of those first."


def from_before(name: str, sign: str) -> InputError:
    return refuse(name, f"this file is from before 2.20: {sign}. {_ADVICE}")


def check_starter(tokens: Tokens) -> None:
    """Older starter files go from the names of the files straight to numbers."""
    words = tokens.first_words(7)
    names = next((count for count, word in enumerate(words) if is_number(word)), len(words))
    if 2 <= names <= 5 and words[1].lower().endswith(".ctl"):
        raise from_before(
            tokens.name, "it does not give two units and the stock's name after the files' names"
        )


def check_control(tokens: Tokens) -> None:
    _check_opening(tokens)
    if sum(map(_is_older_selectivity_row, tokens.by_line())) > 1:
        raise from_before(tokens.name, "its selectivity rows give their own years, in place of a block group")


def _is_older_selectivity_row(words: list[str]) -> bool:
    """Fleet, two counts and sex; a value with its bounds, prior and phase; and the first and last year."""
    if len(words) < 13 or not all(map(is_number, words[:13])):
        return False
    values = [float(word) for word in words[:13]]
    labelled = all(value.is_integer() and 1 <= value < 1000 for value in values[:3]) and values[3] in (
        0,
        1,
        2,
    )
    return (
        labelled and abs(values[10]) < 100 and values[12].is_integer() and _EARLIEST_YEAR <= values[12] < 9999
    )


def _check_opening(tokens: Tokens) -> None:
    """Since 2.20 a control file opens with the number of block groups, and a whole count for each."""
    words = tokens.first_words(1 + 7 * _FEWEST_CORE_PARAMETERS)
    if len(words) < 1 + 7 * _FEWEST_CORE_PARAMETERS or not all(map(is_number, words)):
        return
    first, *values = map(float, words)
    if _EARLIEST_YEAR <= first <= values[0] < 9999:
        raise from_before(tokens.name, "it opens with the years of recruitment, and has no block groups")
    rows = [values[start : start + 3] for start in range(0, len(values), 7)]
    # Allow for the odd fixed parameter whose value is outside its bounds.
    bounded = sum(lower <= initial <= upper and lower < upper for initial, lower, upper in rows)
    counts = all(value >= 0 and value.is_integer() for value in values[:7])
    if first >= _FEWEST_CORE_PARAMETERS and bounded >= len(rows) - 2 and not counts:
        raise from_before(tokens.name, "it opens with the leading parameters, and has no block groups")
