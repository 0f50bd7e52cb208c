"""Writes one made-up stock's tables in random ordinary forms: python validation/table_forms.py [COUNT].

Each must give the model of the clean tables, or an error that names its cause.
"""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from reading.ordinary_forms import try_form


def main(count: int) -> int:
    outcomes: Counter[str] = Counter()
    with TemporaryDirectory() as folder:
        for seed in range(count):
            try:
                outcomes[try_form(seed, Path(folder))] += 1
            except AssertionError as failure:
                outcomes["wrong"] += 1
                print(str(failure).strip()[:500], end="\n\n")
    print(f"{count} forms: {outcomes['read']} read, {outcomes['refused']} refused, {outcomes['wrong']} wrong")
    return bool(outcomes["wrong"])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 3000))
