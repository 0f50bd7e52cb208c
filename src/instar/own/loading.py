"""Running the file or module that defines a user's own options."""

import os
import pickle
from importlib import import_module
from os import PathLike
from pathlib import Path

from instar.harvest import RULES
from instar.harvest.functions import run_file
from instar.inputs.problems import InputError, refuse
from instar.model import own_options
from instar.parallel.rule_files import watch_also


def _is_module(source: str | PathLike[str]) -> bool:
    named = isinstance(source, str) and all(part.isidentifier() for part in source.split("."))
    return named and not os.fspath(source).endswith(".py") and not Path(source).is_file()


def _import(name: str) -> None:
    try:
        import_module(name)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise refuse(
            name, f"it is no file, and could not be imported: {type(error).__name__}: {error}"
        ) from error


def load_source(source: str | PathLike[str]) -> list[str]:
    """The names of the options that it defines."""
    before, package = own_options.defined(), ""
    if _is_module(source):
        package = f"{source}."
        _import(str(source))
    elif Path(source).is_file():
        run_file(Path(source).name, Path(source).read_bytes())
    else:
        raise refuse(
            str(source), "there is no such file. Expected a Python file that defines your own options."
        )
    # A module that has been imported already is not run again.
    found = {
        name: each
        for name, each in own_options.defined().items()
        if before.get(name) is not each or (package and f"{each.function.__module__}.".startswith(package))
    }
    if not found:
        raise refuse(
            str(source), "it defines no options. Mark each function, as with @instar.own.curve(...)."
        )
    for each in found.values():
        if each.family is RULES:
            copy = pickle.loads(own_options.pickled_with_its_module(each))  # It is the copy that runs.
            watch_also(copy.function.__code__.co_filename)
    return list(found)
