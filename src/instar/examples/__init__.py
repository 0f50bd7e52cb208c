"""Examples to copy and edit. Each is a sub-folder; the first line of its README.md describes it."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from instar.inputs.problems import refuse, suggest

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Copied:
    """The files that were written, and those left alone because the user's differ from the example's."""

    written: tuple[Path, ...]
    kept: tuple[Path, ...]


def list_examples() -> dict[str, str]:
    """Each example's name and one-line description."""
    return {
        readme.parent.name.replace("_", "-"): readme.read_text("utf-8").partition("\n")[0].strip("# ")
        for readme in sorted(_FOLDER.glob("*/README.md"))
    }


def example_folder(name: str) -> Path:
    """Where the example's own files are; they are not for editing."""
    folders = {readme.parent.name.replace("_", "-"): readme.parent for readme in _FOLDER.glob("*/README.md")}
    try:
        return folders[name.lower().replace("_", "-")]
    except KeyError:
        raise refuse("", f"there is no example called '{name}'. {suggest(name, sorted(folders))}") from None


def example(name: str, directory: str | PathLike[str]) -> Path:
    """Write an example's files in a folder, to run or to edit, and return the folder.

    Args:
        name: Such as "lobster". An unknown name is answered with those that there are.
        directory: Where to write. No file that is already there is replaced.
    """
    copy_example(name, directory)
    return Path(directory)


def copy_example(name: str, directory: str | PathLike[str]) -> Copied:
    """Write the example's files in `directory`. No file that is already there is replaced."""
    source, folder = example_folder(name), Path(directory)
    if folder.is_file():
        raise refuse(str(folder), "this is a file, and an example needs a folder. Choose another name.")
    written, kept = [], []
    for path in sorted(source.rglob("*")):
        relative = path.relative_to(source)
        if path.is_dir() or {"__pycache__", "__init__.py"} & set(relative.parts):
            continue
        target, content = folder / relative, path.read_bytes()
        if not target.exists():
            # Half a file would be taken for the user's edit on the next run.
            partial = target.with_name(f".{target.name}.partial")
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
            partial.replace(target)
            written.append(target)
        elif target.read_bytes() != content:
            kept.append(target)
    return Copied(tuple(written), tuple(kept))
