"""Labelled arrays for results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr

Unlabelled = tuple[ArrayLike, Mapping[str, ArrayLike]]
"""The arguments of `labelled`."""


def all_labelled(arrays: Mapping[str, Unlabelled]) -> dict[str, xr.DataArray]:
    return {name: labelled(*each) for name, each in arrays.items()}


def labelled(values: ArrayLike, axes: Mapping[str, ArrayLike]) -> xr.DataArray:
    """`values` with a name and labels for each axis, in order.

    It equals `xr.DataArray(values, axes, list(axes))`, which spends half a second importing Dask.
    """
    import xarray as xr
    from xarray.indexes import PandasIndex

    indexes: dict[Any, Any] = {name: PandasIndex(np.asarray(labels), name) for name, labels in axes.items()}
    variables = {name: index.create_variables()[name] for name, index in indexes.items()}
    data = xr.Variable(list(axes), np.asarray(values), fastpath=True)
    return xr.DataArray(data, xr.Coordinates(variables, indexes))
