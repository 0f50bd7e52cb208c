"""The starter file, `gmacs.dat`, which names the other three."""

from dataclasses import dataclass
from functools import partial

from instar.gmacs.reading.tokens import Tokens


@dataclass(frozen=True)
class Starter:
    data_file: str
    control_file: str
    projection_file: str
    weight_unit: str
    stock: str
    jitter: bool
    years_peeled: int
    last_phase: int
    most_calls: int
    use_pin: bool


def read_starter(tokens: Tokens) -> Starter:
    layouts = {"2.20.32": partial(_read, tokens, False), "2.20.34": partial(_read, tokens, True)}
    return tokens.first_layout(layouts)[1]


def _read(tokens: Tokens, jitters_pin: bool) -> Starter:
    data, control, projection = (
        tokens.word(f"the name of the {kind} file") for kind in ("data", "control", "projection")
    )
    weight_unit = tokens.word("the weight unit")
    tokens.word("the numbers unit")
    stock = tokens.word("the stock's name")
    jitter = tokens.integer("jitter flag") != 0
    if jitters_pin:
        tokens.flag("flag to jitter about the pin file")
    tokens.number("jitter SD")
    tokens.array("flags that ask for standard errors", 5)
    peeled, last_phase = tokens.integer("years to peel", 0), tokens.integer("maximum phase")
    most_calls = tokens.integer("maximum number of function calls")
    tokens.integer("flag for reference points")
    use_pin = tokens.flag("flag for a pin file")
    tokens.integer("verbosity")
    tokens.marker("the starter file")
    return Starter(
        data, control, projection, weight_unit, stock, jitter, peeled, last_phase, most_calls, use_pin
    )
