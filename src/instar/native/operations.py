"""The element-wise operations of kernels, on vectors of any width. A comparison gives 0 or 1."""

import math
from collections.abc import Sequence
from decimal import Decimal

from instar.native.code import Code, exact, repeated, vector_of

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "ceil": "ceil", "trunc": "trunc"}
OWN_FUNCTIONS = ("exp", "log")
FROM_THE_C_LIBRARY = {"rem": "fmod"} | {
    name: name
    for name in ("pow", "log1p", "expm1", "erf", "erfc", "lgamma", "sin", "cos", "tan", "tanh", "atan")
}
OPERATIONS = {
    *_ARITHMETIC,
    *_COMPARISONS,
    *_INTRINSICS,
    *OWN_FUNCTIONS,
    *FROM_THE_C_LIBRARY,
    "neg",
    "max",
    "min",
    "select",
}
NEUTRAL = {"add": 0.0, "mul": 1.0, "max": -math.inf, "min": math.inf}
"""What a fold starts from."""

# ln 2 in two parts. The first is short, so that its product with an exponent is exact.
_LN2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))


def cost_of(operation: str) -> float:
    """In simple instructions, for a vector; or for each lane, if it is from the C library."""
    return (
        40
        if operation in FROM_THE_C_LIBRARY
        else 25
        if operation in OWN_FUNCTIONS
        else 4
        if operation == "div"
        else 1
    )


class Arithmetic:
    """Operations on vectors of one width. `needed` collects the declarations and functions that they call."""

    def __init__(self, code: Code, width: int, needed: dict[str, str]) -> None:
        self.code, self.width, self._needed = code, width, needed
        self.type, self.integers = vector_of(width), vector_of(width, "i64")

    def _text(self, operand: str | float) -> str:
        return operand if isinstance(operand, str) else repeated(exact(operand), self.width)

    def test(self, condition: str, left: str | float, right: str | float) -> str:
        return self.code.let(f"fcmp {condition} {self.type} {self._text(left)}, {self._text(right)}")

    def choose(self, test: str, if_true: str | float, if_false: str | float) -> str:
        cases = f"{self.type} {self._text(if_true)}, {self.type} {self._text(if_false)}"
        return self.code.let(f"select {vector_of(self.width, 'i1')} {test}, {cases}")

    def __call__(self, operation: str, *operands: str | float) -> str:
        code, x = self.code, [self._text(each) for each in operands]
        if operation in _ARITHMETIC:
            return code.let(f"{_ARITHMETIC[operation]} contract {self.type} {x[0]}, {x[1]}")
        if operation == "neg":
            return code.let(f"fneg {self.type} {x[0]}")
        if operation in _COMPARISONS:
            return self.choose(self.test(_COMPARISONS[operation], *x), 1.0, 0.0)
        if operation == "select":
            return self.choose(self.test("oeq", x[0], 0.0), x[1], x[2])
        if operation in ("max", "min"):  # NaN on either side gives NaN.
            extreme = self.choose(self.test("ogt" if operation == "max" else "olt", *x), *x)
            return self.choose(self.test("uno", x[0], x[0]), x[0], extreme)
        if operation in FROM_THE_C_LIBRARY:
            name = f"instar_{FROM_THE_C_LIBRARY[operation]}"
            self._needed[name] = f"declare double @{name}({', '.join(['double'] * len(x))})"
            lanes = (
                [f"double {code.lane(each, lane, self.width)}" for each in x] for lane in range(self.width)
            )
            return code.joined([code.let(f"call double @{name}({', '.join(each)})") for each in lanes])
        return code.let(f"call {self.type} @{self._function(operation)}({self.type} {x[0]})")

    def _function(self, operation: str) -> str:
        if operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.{'' if self.width == 1 else f'v{self.width}'}f64"
            self._needed[name] = f"declare {self.type} @{name}({self.type})"
        elif (name := f"{operation}_{self.width}") not in self._needed:
            inner = Arithmetic(Code(), self.width, self._needed)
            inner.code.do(f"ret {self.type} {(_exp if operation == 'exp' else _log)(inner, '%x')}")
            self._needed[name] = inner.code.function(f"internal {self.type} @{name}({self.type} %x) nounwind")
        return name

    def polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        """Its even and odd terms are two chains, which the processor works on at once."""
        square, halves = self("mul", x, x), []
        for terms in (coefficients[::2], coefficients[1::2]):
            total: str | float = terms[-1]
            for term in terms[-2::-1]:
                total = self("add", self("mul", total, square), term)
            halves.append(total)
        return self("add", self("mul", halves[1], x), halves[0])

    def on_bits(self, instruction: str, bits: str, other: str | int) -> str:
        other = other if isinstance(other, str) else repeated(other, self.width, "i64")
        return self.code.let(f"{instruction} {self.integers} {bits}, {other}")

    def bits(self, x: str) -> str:
        return self.code.let(f"bitcast {self.type} {x} to {self.integers}")

    def from_bits(self, bits: str) -> str:
        return self.code.let(f"bitcast {self.integers} {bits} to {self.type}")


def _exp(do: Arithmetic, x: str) -> str:
    """2^k exp(r) with |r| ≤ ln 2 / 2, by Taylor's series. 2^k is applied in halves, so that neither overflows."""
    x = do.choose(do.test("ogt", x, 710.0), 710.0, x)
    x = do.choose(do.test("olt", x, -746.0), -746.0, x)
    k = do("floor", do("add", do("mul", x, 1 / math.log(2)), 0.5))
    r = do("sub", do("sub", x, do("mul", k, _LN2_HIGH)), do("mul", k, _LN2_LOW))
    tail = do.polynomial(r, [1 / math.factorial(n) for n in range(2, 14)])
    result = do("add", 1.0, do("add", r, do("mul", do("mul", r, r), tail)))
    half = do("floor", do("mul", k, 0.5))
    for power in (half, do("sub", k, half)):
        # Beside 2^52 a whole number lies in the lowest bits, from where it is shifted into the exponent.
        biased = do.bits(do("add", power, 2.0**52 + 1023))
        result = do("mul", result, do.from_bits(do.on_bits("shl", biased, 52)))
    return result


def _log(do: Arithmetic, x: str) -> str:
    """k ln 2 + ln m with √½ ≤ m < √2, by the series of 2 artanh(s) for s = (m − 1) / (m + 1)."""
    bits, code = do.bits(x), do.code
    exponent = do.on_bits("ashr", do.on_bits("sub", bits, int(exact(math.sqrt(0.5)), 16)), 52)
    f = do("sub", do.from_bits(do.on_bits("sub", bits, do.on_bits("shl", exponent, 52))), 1.0)
    short = code.let(f"trunc {do.integers} {exponent} to {vector_of(do.width, 'i32')}")
    k = code.let(f"sitofp {vector_of(do.width, 'i32')} {short} to {do.type}")
    s = do("div", f, do("add", f, 2.0))
    square = do("mul", s, s)
    tail = do("mul", square, do.polynomial(square, [2 / n for n in range(3, 23, 2)]))
    small = do("sub", do("mul", k, _LN2_LOW), do("mul", s, do("sub", f, tail)))
    result = do("add", do("mul", k, _LN2_HIGH), do("add", f, small))
    result = do.choose(do.test("oeq", x, math.inf), math.inf, result)
    result = do.choose(do.test("oeq", x, 0.0), -math.inf, result)
    return do.choose(do.test("ult", x, 0.0), math.nan, result)
