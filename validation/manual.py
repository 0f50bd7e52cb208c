"""Runs the manual's code, as a reader would: each page's blocks in order, in a fresh folder for each page.

    python validation/manual.py                  # every page
    python validation/manual.py tutorial python  # these pages

`sh` blocks run in bash, and a `cd` lasts for the page. A page's `python` blocks share one session. `toml` blocks are
parsed. With --r, a page's `r` blocks run as one script after the rest. HTML comments before a block say what else to do:

    <!-- not run: reason -->     Leave it out.
    <!-- exit status: 3 -->      The `sh` block is meant to stop with this status.
    <!-- save as: PATH -->       Write it to this file, and do not run it.
    <!-- add to: PATH -->        Add it to the end of this file, and do not run it.
    <!-- quoted from: PATH -->   Each of its lines must be in this file.
    <!-- printed by: the command above -->   Each of its lines must be in what the latest `sh` block printed.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.stem: page for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]}
MARKERS = {"not run", "exit status", "save as", "add to", "quoted from", "printed by"}
FENCED = re.compile(
    r"(?P<comments>(?:^ *<!--[^\n]*-->\n+)*)^ *(?P<fence>`{3,})(?P<language>\w*)\n(?P<code>.*?)^ *(?P=fence)$",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    code: str
    markers: dict[str, str]

    @property
    def place(self) -> str:
        return f"{self.page.name}, line {self.line}"


def blocks_of(page: Path) -> list[Block]:
    text = page.read_text("utf-8")
    blocks = []
    for found in FENCED.finditer(text):
        line = text.count("\n", 0, found.start("code"))
        markers = dict(re.findall(r"<!-- *([a-z ]+): *(\S.*?) *-->", found["comments"]))
        block = Block(page, line, found["language"], textwrap.dedent(found["code"]), markers)
        if unknown := markers.keys() - MARKERS:
            sys.exit(f"{block.place}: {sorted(unknown)} is not among the markers {sorted(MARKERS)}.")
        blocks.append(block)
    return blocks


def run_shell(block: Block) -> str:
    """Runs a block, and gives what it printed."""
    with tempfile.TemporaryDirectory() as scratch:
        last_folder = Path(scratch, "folder")
        script = f"""trap 'pwd > "{last_folder}"' EXIT\n{block.code}"""
        bash = ["bash", "-e", "-o", "pipefail", "-c", script]
        ended = subprocess.run(bash, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
        print(ended.stdout, end="")
        os.chdir(last_folder.read_text().strip())
    expected = int(block.markers.get("exit status", 0))
    if ended.returncode != expected:
        sys.exit(f"{block.place}: the exit status was {ended.returncode}, not {expected}.")
    return ended.stdout


def check_printed(block: Block, printed: str) -> None:
    # Where lines break depends on the terminal.
    words = " ".join(printed.split())
    if missing := [line for line in block.code.splitlines() if " ".join(line.split()) not in words]:
        sys.exit(f"{block.place}: the command did not print {missing}.")


def run_block(block: Block, session: dict, printed: list[str]) -> None:
    if block.language == "toml":
        tomllib.loads(block.code)
    if "save as" in block.markers:
        Path(block.markers["save as"]).write_text(block.code, "utf-8")
    elif "add to" in block.markers:
        with Path(block.markers["add to"]).open("a", encoding="utf-8") as file:
            file.write("\n" + block.code)
    elif "quoted from" in block.markers:
        source = Path(block.markers["quoted from"])
        if missing := set(block.code.splitlines()) - {"", *source.read_text("utf-8").splitlines()}:
            sys.exit(f"{block.place}: {source} lacks {sorted(missing)}.")
    elif "printed by" in block.markers:
        check_printed(block, printed[-1])
    elif block.language == "sh":
        printed.append(run_shell(block))
    elif block.language == "python":
        # The blank lines make a traceback point to the page's own line.
        exec(compile("\n" * block.line + block.code, block.page, "exec"), session)


def run_here(page: Path, with_r: bool) -> None:
    """Runs a page in this process and folder."""
    sys.path[0] = ""  # As at Python's prompt, so that the scripts beside this one hide no module.
    blocks = [block for block in blocks_of(page) if "not run" not in block.markers]
    session = {"__name__": "__main__"}
    printed = [""]
    for block in blocks:
        print(f"--- {block.place}", flush=True)
        run_block(block, session, printed)
    r_code = "\n".join(block.code for block in blocks if block.language == "r")
    if with_r and r_code:
        Path("page.R").write_text(r_code, "utf-8")
        subprocess.run(["Rscript", "page.R"], check=True)


def passes(name: str, options: argparse.Namespace) -> bool:
    """Runs a page in a new process and folder, and says how it went."""
    languages = {"sh", "python", "toml", "r"} if options.r else {"sh", "python", "toml"}
    blocks = [block for block in blocks_of(PAGES[name]) if block.language in languages or block.markers]
    if not blocks:
        return True
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep / name if options.keep else Path(scratch)
        folder.mkdir(parents=True, exist_ok=not options.keep)
        ended = subprocess.run(
            [sys.executable, "-u", Path(__file__).resolve(), name, "--here", *(["--r"] if options.r else [])],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            stdout=None if options.show else subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
    left_out = [block for block in blocks if "not run" in block.markers]
    verdict = "FAILED" if ended.returncode else "passed"
    print(f"{name}: {verdict}, {len(blocks) - len(left_out)} blocks, {time.monotonic() - began:.0f} s")
    for block in left_out:
        print(f"    line {block.line} was not run: {block.markers['not run']}")
    if ended.returncode and ended.stdout:
        print(textwrap.indent("\n".join(ended.stdout.splitlines()[-40:]), "    "))
    return ended.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", help="such as tutorial or docs/tutorial.md; by default, all")
    parser.add_argument("--show", action="store_true", help="print what the blocks print")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in DIR/PAGE, and leave it there")
    parser.add_argument("--r", action="store_true", help="run R blocks too, which needs the R package")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    names = [Path(page).stem for page in options.pages] or list(PAGES)
    if unknown := [name for name in names if name not in PAGES]:
        parser.error(f"there is no page called {', '.join(unknown)}")
    if options.here:
        run_here(PAGES[names[0]], options.r)
        return
    sys.stdout.reconfigure(line_buffering=True)
    if failed := [name for name in names if not passes(name, options)]:
        sys.exit(f"These pages failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
