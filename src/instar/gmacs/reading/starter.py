"""The starter file, `gmacs.dat`, which names the other three."""

from dataclasses import dataclass

from instar.gmacs.reading import versions
from instar.gmacs.reading.dimensions import Frame, read_frame_of_starter
from instar.gmacs.reading.tokens import Tokens
from instar.gmacs.reading.versions import Layout

_LAYOUTS = versions.layouts("2.20.00-2.20.33a", "2.20.34-3.00.00", "3.00.01")
_EVERY_PHASE = 10**9


@dataclass(frozen=True)
class Starter:
    """The defaults are those of a folder with no starter file. Only GMACS 3 gives the last two here."""

    data_file: str
    control_file: str
    projection_file: str
    stock: str
    weight_unit: str | None = None
    jitter: bool = False
    years_peeled: int = 0
    last_phase: int = _EVERY_PHASE
    most_calls: int = -1
    use_pin: bool = False
    frame: Frame | None = None
    years_projected: int | None = None


def read_starter(tokens: Tokens) -> tuple[Layout, Starter]:
    def read(layout: Layout) -> Starter:
        if layout.has(versions.DIMENSIONS_IN_STARTER):
            return _read_version_3(tokens)
        return _read_version_2(tokens, layout)

    return tokens.first_layout(_LAYOUTS[::-1], read)


def _file_names(tokens: Tokens) -> tuple[str, str, str]:
    data, control, projection = (
        tokens.word(f"the name of the {kind} file") for kind in ("data", "control", "projection")
    )
    return data, control, projection


def _weight_unit(tokens: Tokens) -> str:
    unit = tokens.word("the weight unit")
    tokens.word("the numbers unit")
    return unit


def _jitter(tokens: Tokens, about_pin: bool) -> bool:
    jitter = tokens.integer("jitter flag") != 0
    if about_pin:
        tokens.flag("flag to jitter about the pin file")
    tokens.number("jitter SD")
    return jitter


def _read_version_2(tokens: Tokens, layout: Layout) -> Starter:
    files = _file_names(tokens)
    weight_unit = _weight_unit(tokens)
    stock = tokens.word("the stock's name")
    jitter = _jitter(tokens, layout.has(versions.JITTER_ABOUT_PIN))
    tokens.array("flags that ask for standard errors", 5)
    peeled, last_phase = tokens.integer("years to peel", 0), tokens.integer("maximum phase")
    most_calls = tokens.integer("maximum number of function calls")
    tokens.integer("flag for reference points")
    use_pin = tokens.flag("flag for a pin file")
    tokens.integer("verbosity")
    tokens.marker("the starter file")
    return Starter(*files, stock, weight_unit, jitter, peeled, last_phase, most_calls, use_pin)


def _read_version_3(tokens: Tokens) -> Starter:
    stock = tokens.word("the stock's name")
    files = _file_names(tokens)
    frame = read_frame_of_starter(tokens)
    weight_unit = _weight_unit(tokens)
    last_phase = tokens.integer("maximum phase")
    most_calls = tokens.integer("maximum number of function calls")
    use_pin = tokens.flag("flag for a pin file")
    tokens.integer("verbosity")
    peeled, projected = tokens.integer("years to peel", 0), tokens.integer("years to project", 0)
    tokens.flag("flag for a management strategy evaluation")
    tokens.word("the name of that evaluation's file")
    jitter = _jitter(tokens, about_pin=True)
    tokens.array("flags for reference points and standard errors", 6)
    tokens.marker("the starter file")
    return Starter(
        *files, stock, weight_unit, jitter, peeled, last_phase, most_calls, use_pin, frame, projected
    )
