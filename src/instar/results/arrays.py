"""Labelled arrays for results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex


def labelled(values: ArrayLike, axes: Mapping[str, ArrayLike]) -> xr.DataArray:
    """`values` with a name and labels for each axis, in order.

    It equals `xr.DataArray(values, axes, list(axes))`, which spends half a second importing Dask.
    """
    indexes: dict[Any, Any] = {name: PandasIndex(np.asarray(labels), name) for name, labels in axes.items()}
    variables = {name: index.create_variables()[name] for name, index in indexes.items()}
    data = xr.Variable(list(axes), np.asarray(values), fastpath=True)
    return xr.DataArray(data, xr.Coordinates(variables, indexes))
