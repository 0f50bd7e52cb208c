"""Sparing a command the import of Dask, which only a cluster needs."""

import sys


def start_xarray() -> None:
    """Import xarray while Dask is out of its sight.

    Where Dask is installed, xarray imports it with the first array, which takes an eighth of a refit's time. It
    looks only once, so Dask can be imported as usual afterwards. A process that already has either is left alone.
    """
    if "xarray" in sys.modules or "dask" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]  # Python's own way to make an import fail.
    try:
        import xarray

        xarray.DataArray([0.0], {"axis": [0]})
    finally:
        del sys.modules["dask"]
