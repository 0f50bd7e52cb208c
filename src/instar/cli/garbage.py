"""Less searching for garbage, in a process that is Instar's alone."""

import atexit
import gc
import sys

_OBJECTS_BETWEEN_SEARCHES = 50_000
_MANY_MODULES = 20


def search_less() -> None:
    """Imports make a million lasting objects, and searching them took a sixth of a small fit.

    So they are set aside unsearched. The rest is still searched often, since a cycle can hold a large array.
    """
    imported = len(sys.modules)

    def set_imports_aside(phase: str, _: object) -> None:
        nonlocal imported
        if phase == "start":
            if len(sys.modules) - imported >= _MANY_MODULES:
                gc.freeze()
            imported = len(sys.modules)

    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES, 5, 100)
    gc.callbacks.append(set_imports_aside)
    atexit.register(gc.freeze)
