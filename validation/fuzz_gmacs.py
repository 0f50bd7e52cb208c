"""Damages GMACS files at random. Each must be imported and checked, or refused with a reason: never a traceback.

Run: python validation/fuzz_gmacs.py [inputs] [seed]

It starts from the tests' made-up stocks, in every layout, and from the published folders that are present.
"""

import random
import shutil
import sys
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from comparison import CASES

from instar import InputError
from instar.gmacs.importer import convert
from instar.gmacs_check.check import check_import
from instar.gmacs_check.stored_run import has_stored_run
from instar.report.gmacs_check import draw_check

# In place of this folder, whose gmacs.py would hide the tests' package of that name.
sys.path.remove(str(Path(__file__).resolve().parent))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from gmacs.gmacs_files import write
from gmacs.made_up import VERSION_3, Stock
from gmacs.stored_runs import write_output
from gmacs.test_made_up_stocks import OPTIONS

VERSIONS = (7, 10, 11.5, 14, 14.5, 26, 28, 31, 32, 34, 35.5, 36, 40, 41, VERSION_3)
# Small whole numbers are valid codes, so they reach furthest into the import.
CODES = [str(code) for code in (0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 5, 6, 7, 9, 11, 12, 15, -1, -1, -2)]
ODD = [
    "0.5",
    "1e-300",
    "1e300",
    "-1e300",
    "1e9",
    "9999",
    "999",
    "1900",
    "2001",
    "2009",
    "700",
    "nan",
    "x",
    "é",
    "\0",
]
SHARE_PUBLISHED, SHARE_DRAWN = 0.03, 0.05


def damaged(text, chance):
    lines = [line.split(" ") for line in text.split("\n")]
    filled = [line for line in lines if line[0] and not line[0].startswith("#")] or lines
    line = chance.choice(filled)
    values = line.index("#") if "#" in line else len(line)
    word, kind = chance.randrange(max(values, 1)), chance.random()
    if kind < 0.6:
        line[word] = chance.choice(CODES)
    elif kind < 0.85:
        line[word] = chance.choice(ODD)
    elif kind < 0.9:
        line[:values] = [chance.choice(CODES + ODD)] * values
    elif kind < 0.93:
        line[word] = chance.choice(["", f"{line[word]} {line[word]}"])
    elif kind < 0.96:
        other = chance.choice(filled)
        line[:], other[:] = list(other), list(line)
    elif kind < 0.98:
        line[:] = chance.choice([[""], [*line, "\n", *line]])
    else:
        return text[: chance.randrange(len(text) + 1)]
    return "\n".join(map(" ".join, lines))


def prepare(folder, chance, published):
    if published and chance.random() < SHARE_PUBLISHED:
        shutil.copytree(chance.choice(published), folder, copy_function=shutil.copyfile)
        folder.chmod(0o700)
        return
    settings = {"version": chance.choice(VERSIONS), "peeled": chance.choice((0, 0, 0, 1, 3))}
    for option in chance.sample(list(OPTIONS.values()), chance.choice((1, 2, 4))):
        settings |= option()
    stock = Stock(**settings)
    with_results = chance.random() < 0.3 and not stock.peeled
    write(stock, folder, headed=chance.random() < 0.3 and stock.version > 12, pin=with_results)
    if with_results and stock.matrix_type not in (5, 6, 7):
        # The plain loops do not know every mixture of options, and then there is no output.
        with suppress(Exception):
            write_output(stock, folder, objective=100.0)


def outcome(folder, chance):
    try:
        imported = convert(folder)
    except InputError:
        return "refused"
    if has_stored_run(folder):
        check = check_import(folder)
        if chance.random() < SHARE_DRAWN:
            draw_check(imported.model.name, check, imported.notes)
        return "imported and checked"
    return "imported"


def main(inputs=2000, seed=1):
    published = sorted(path for path in [*CASES.glob("*/gmacs"), *CASES.glob("more-crab/*")] if path.is_dir())
    outcomes, faults = Counter(), set()
    warnings.simplefilter("error", RuntimeWarning)
    for number in range(inputs):
        chance = random.Random(f"{seed} {number}")
        with TemporaryDirectory() as temporary:
            folder = Path(temporary) / "gmacs"
            prepare(folder, chance, published)
            paths = sorted(folder.iterdir())
            for _ in range(chance.choice((0, 1, 1, 1, 2, 3))):
                path = chance.choices(paths, [4 if p.suffix in (".ctl", ".dat") else 1 for p in paths])[0]
                text = path.read_text(encoding="utf-8", errors="replace").replace("\t", " ")
                path.write_text(damaged(text, chance), encoding="utf-8")
            try:
                outcomes[outcome(folder, chance)] += 1
            except Exception as error:
                outcomes["traceback"] += 1
                frames = [f for f in traceback.extract_tb(error.__traceback__) if "instar" in f.filename]
                if (place := f"{frames[-1].filename}:{frames[-1].lineno}") not in faults:
                    faults.add(place)
                    kept = shutil.copytree(folder, Path(mkdtemp(prefix="gmacs-fault-")) / "gmacs")
                    print(f"{number}: {error!r} at {place}; the files are in {kept}", flush=True)
    print(f"{inputs} inputs: " + ", ".join(f"{count} {name}" for name, count in outcomes.most_common()))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
