"""How many one-line faults in the rules, the loop and the reference points do the tests catch?

    python -m pip install cosmic-ray pytest-cov
    python validation/mutation.py DIR --mutants 200    it resumes, and tries earlier survivors again

Mutants are a seeded sample of Cosmic Ray's, from its plausible operators only: one that swaps + for << dies too
easily to teach anything. Each meets the tests that run its line, the quickest first, for up to `--seconds`.
"""

import argparse
import ast
import compileall
import json
import os
import random
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator
from coverage import CoverageData

ROOT = Path(__file__).resolve().parents[1]
TESTS = ["tests/advice", "tests/closed_loop", "tests/gmacs/test_rules.py"]
PARTS = {
    "rules": ["harvest/*rules.py", "harvest/rebuilding.py", "harvest/estimate.py"],
    "loop": ["harvest/manager.py", "forecast/stock.py", "forecast/orders.py", "studies/loop/loop.py"],
    "reference points": ["forecast/reference_points.py", "forecast/prospects.py", "advice/status.py"],
}
PACKAGES = ("harvest", "forecast", "advice", "studies/loop")
OPERATORS = [
    *(f"ReplaceBinaryOperator_{each}" for each in ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul")),
    *(f"ReplaceComparisonOperator_{each}" for each in ("Lt_GtE", "Gt_LtE", "LtE_Gt", "GtE_Lt", "Eq_NotEq")),
    *("ReplaceUnaryOperator_Delete_USub", "ReplaceUnaryOperator_Delete_Invert", "AddNot", "NumberReplacer"),
    *("ReplaceAndWithOr", "ReplaceOrWithAnd", "ReplaceTrueWithFalse", "ReplaceFalseWithTrue"),
]


def pytest(work, *arguments, timeout=None):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    environment = os.environ | {"PYTHONPATH": str(work / "src"), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True, timeout=timeout)


def measure(work):
    """Each test's seconds. The lines that each runs are left in a coverage file."""
    done = pytest(
        work,
        *TESTS,
        *(f"--cov=src/instar/{each}" for each in PACKAGES),
        "--cov-context=test",
        "--cov-report=",
        "-vv",
        "--durations=0",
    )
    if done.returncode:
        sys.exit(done.stdout[-3000:])
    seconds = Counter()
    for time, test in re.findall(r"^([\d.]+)s (?:call|setup) +(.+)$", done.stdout, re.MULTILINE):
        seconds[test] += float(time)
    return seconds


def mutants(file):
    """(operator, occurrence, line, first line of its statement) for each one inside a function."""
    functions = [each for each in ast.walk(ast.parse(file.read_text())) if isinstance(each, ast.FunctionDef)]
    statements = [each for function in functions for body in function.body for each in ast.walk(body)]
    statements = [each for each in statements if isinstance(each, ast.stmt)]
    nodes, lines = list(ast_nodes(get_ast(file.read_text()))), file.read_text().splitlines()
    for name in OPERATORS:
        operator = get_operator(f"core/{name}")()
        places = (start for node in nodes for start, _ in operator.mutation_positions(node))
        for occurrence, (line, column) in enumerate(places):
            if lines[line - 1][:column].endswith("strict="):  # Such a mutant gives the same answers.
                continue
            if around := [each.lineno for each in statements if each.lineno <= line <= each.end_lineno]:
                yield name, occurrence, line, max(around)


def is_killed(work, tests, seconds, budget):
    chosen, spent = [], 0.0
    for test in sorted(tests, key=lambda test: (seconds[test], test)):
        if spent < budget:
            chosen, spent = [*chosen, test], spent + seconds[test]
    try:
        return bool(chosen) and pytest(work, "-x", *chosen, timeout=120 + 10 * spent).returncode == 1
    except subprocess.TimeoutExpired:
        return True


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--mutants", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    work, record = arguments.directory.resolve(), arguments.directory / "killed.json"
    for name in ("src", "tests", "docs"):
        shutil.copytree(ROOT / name, work / name, dirs_exist_ok=True)
    shutil.copy(ROOT / "pyproject.toml", work)
    compileall.compile_dir(work / "src", quiet=1)
    seconds, covered = measure(work), CoverageData(work / ".coverage")
    covered.read()
    files = {
        file: part for part, names in PARTS.items() for name in names for file in sorted((work / "src/instar").glob(name))
    }  # fmt: skip
    every = [(file, *each) for file in files for each in mutants(file)]
    random.Random(1).shuffle(every)
    killed, tried, caught = (
        set(json.loads(record.read_text()) if record.exists() else []),
        Counter(),
        Counter(),
    )
    for file, operator, occurrence, line, statement in every[: arguments.mutants]:
        source, name = file.read_text(), f"{file.name} {operator} {occurrence}"
        mutant = mutate_code(source, get_operator(f"core/{operator}")(), occurrence)
        if name not in killed:
            contexts = covered.contexts_by_lineno(str(file))
            tests = {
                each.rpartition("|")[0] for each in contexts.get(line) or contexts.get(statement, ()) if each
            }
            # A fixture is run by the first test that needs it, but serves the others of its file too.
            shared = {each.partition("::")[0] for each in contexts.get(line, ()) if each.endswith("|setup")}
            tests |= {test for test in seconds if test.partition("::")[0] in shared}
            file.write_text(mutant)
            killed |= {name} if is_killed(work, tests, seconds, arguments.seconds) else set()
            file.write_text(source)
            record.write_text(json.dumps(sorted(killed)))
        tried[files[file]] += 1
        caught[files[file]] += name in killed
        if name not in killed:
            print(
                f"survived {tried.total()}, {file.name}:{line}: {mutant.splitlines()[line - 1].strip()}",
                flush=True,
            )
    for part in PARTS:
        print(f"{part}: {caught[part]} of {tried[part]} killed")
    print(f"{caught.total() / tried.total():.0%} of {tried.total()}, sampled from {len(every)}")


if __name__ == "__main__":
    main()
