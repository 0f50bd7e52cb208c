"""R-hat and effective sizes, against ArviZ."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from instar.inference.for_arviz import import_arviz
from instar.inference.mixing import mixing


def chains_of(count, length):
    """Independent, slow, alternating, apart, skewed, tied, and stuck in the upper tail."""
    random = np.random.default_rng(length)
    noise = random.standard_normal((7, count, length))
    slow, alternating = (lfilter([1], [1, -rho], noise[i]) for i, rho in ((1, 0.95), (2, -0.7)))
    noise[6, :, 3 : length // 10] = 3.0
    kinds = noise[0], slow, alternating, noise[3] + np.arange(count)[:, None], np.exp(3 * noise[4])
    return np.stack([*kinds, noise[5].round(), noise[6]], axis=-1)


@pytest.mark.parametrize(("count", "length"), [(2, 10), (2, 11), (3, 57), (4, 500), (4, 9001)])
def test_they_are_those_of_arviz(count, length):
    arviz, draws = import_arviz(), chains_of(count, length)
    found, each = mixing(draws), np.moveaxis(draws, -1, 0)
    assert_allclose(found["rhat"], [arviz.rhat(x, method="rank") for x in each], rtol=1e-9)
    assert_allclose(found["ess_bulk"], [arviz.ess(x, method="bulk") for x in each], rtol=1e-9)
    assert_allclose(
        found["ess_tail"], [arviz.ess(x, method="tail", prob=(0.05, 0.95)) for x in each], rtol=1e-9
    )


def test_draws_that_never_move_or_are_not_numbers_do_not_pass():
    draws = chains_of(4, 100)[..., :3]
    draws[..., 0], draws[0, 5, 1] = 2.0, np.nan
    assert (mixing(draws)["rhat"] < 2).tolist() == [False, False, True]
