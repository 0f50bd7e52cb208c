"""Random combinations of options: `python validation/combinations.py [MODELS [COMPILED]]`.

Each must be refused by name, or else have a finite objective, match the plain loops of the tests, and read
back the data that it simulates. Its native gradient is checked by differences, and those of the first few against XLA's.
"""

import sys
from pathlib import Path

from comparison import Comparison

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from model.random_models import Draw, check_compiled, check_in_use, check_on_numpy, check_round_trip

FIRST_SEED = 1000


def main(count=300, compiled=30):
    comparison, failures, accepted, tried, drawn = Comparison(), {}, 0, set(), set()
    by_xla = 0
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        draw = Draw(seed)
        drawn |= draw.used
        try:
            if model := draw.model():
                accepted, tried = accepted + 1, tried | draw.used
                for check in (check_on_numpy, check_round_trip, check_compiled)[: 2 + (accepted <= compiled)]:
                    check(model)
                by_xla += check_in_use(model) == "xla"
        except Exception as error:
            failures[seed] = error
            print(f"Seed {seed}: {error!r}", flush=True)
    comparison.section(
        f"{count} combinations: {accepted} accepted, {min(compiled, accepted)} of them also compiled by XLA"
    )
    comparison.within("failures", len(failures), 0, 0)
    comparison.within("left to XLA by the native compiler", by_xla, 0, 0)
    for member in drawn - tried:
        print(f"Never accepted: {member.__module__}.{member.__name__}")
    comparison.within("options drawn but never accepted", len(drawn - tried), 0, 0)
    comparison.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
