from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from instar.results import Results
from instar.results.arrays import all_labelled, labelled


def test_it_equals_xarrays_own_constructor():
    values, axes = np.arange(6.0).reshape(2, 3), {"year": np.array([1990, 1991]), "area": ["n", "s", "e"]}
    xr.testing.assert_identical(labelled(values, axes), xr.DataArray(values, axes, list(axes)))
    assert labelled(values, axes).sel(year=1991, area="s") == 4
    with pytest.raises(ValueError, match="conflicting"):
        labelled(values.T, axes)


def test_arrays_that_are_made_on_first_use_behave_as_any_others():
    made = []

    def make():
        made.append(1)
        return all_labelled({"x": ([1.0, 2.0], {"year": [1990, 1991]})})

    results = Results("Stock", {}, arrays=make)
    assert repr(results).startswith("Stock") and not made
    assert type(results.arrays) is dict and results.arrays["x"].sel(year=1991) == 2
    assert replace(results, title="Other").arrays is results.arrays and made == [1]
    assert Results("a", {}).arrays == {} and Results("a", {}).arrays is not Results("b", {}).arrays
