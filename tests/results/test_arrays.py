import numpy as np
import pytest
import xarray as xr

from instar.results.arrays import labelled


def test_it_equals_xarrays_own_constructor():
    values, axes = np.arange(6.0).reshape(2, 3), {"year": np.array([1990, 1991]), "area": ["n", "s", "e"]}
    xr.testing.assert_identical(labelled(values, axes), xr.DataArray(values, axes, list(axes)))
    assert labelled(values, axes).sel(year=1991, area="s") == 4
    with pytest.raises(ValueError, match="conflicting"):
        labelled(values.T, axes)
