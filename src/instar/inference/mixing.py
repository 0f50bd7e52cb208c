"""Whether chains have mixed: R-hat and effective sizes (Vehtari and others 2021).

The tests hold these to ArviZ's own. It takes one parameter at a time, and with its import that was a third of
the time of a small posterior. Arrays here have axes (parameter, chain, draw).
"""

import numpy as np
from scipy.special import ndtri

_TAILS = (0.05, 0.95)
_NUMBERS_AT_ONCE = 200_000


def _split(draws: np.ndarray) -> np.ndarray:
    """The halves of each chain as two chains, so that a trend counts as a disagreement."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Each draw's rank among all chains, as a quantile of the normal. Equal draws share their mean rank."""
    pooled = draws.reshape(len(draws), -1)
    count, order = pooled.shape[1], pooled.argsort(1)
    ordered, places = np.take_along_axis(pooled, order, 1), np.arange(count)
    rises = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    first_equal = np.maximum.accumulate(np.where(rises[:, :-1], places, 0), axis=1)
    last_equal = np.minimum.accumulate(np.where(rises[:, 1:], places, count)[:, ::-1], axis=1)[:, ::-1]
    of_each_half_rank = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(pooled.shape)
    np.put_along_axis(scores, order, of_each_half_rank[first_equal + last_equal], 1)
    return scores.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """That within chains, and an estimate of the posterior's that also counts the variance between them."""
    length, within = draws.shape[-1], draws.var(-1, ddof=1).mean(-1)
    return within, within * (length - 1) / length + draws.mean(-1).var(-1, ddof=1)


def _rhat(draws: np.ndarray) -> np.ndarray:
    within, overall = _variances(draws)
    return np.sqrt(overall / within)


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are added in pairs, which may not rise, up to the first that is negative (Geyer 1992)."""
    parameters, chains, length = draws.shape
    total, padded = chains * length, 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - draws.mean(-1, keepdims=True), padded)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), padded)[:, :length] / length
    within, overall = (each[:, None] for each in _variances(draws))
    correlation = 1 - (within - covariance) / overall
    correlation[:, 0] = 1.0

    count = (length - 1) // 2
    even = correlation[:, : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    ends = np.where((pairs <= 0).any(1), (pairs <= 0).argmax(1), count - 1)
    added = np.where(np.arange(count) < ends[:, None], np.minimum.accumulate(pairs, axis=1), 0.0).sum(1)
    # The first of the last pair steadies the estimate for chains that alternate.
    last_even, last_pair = (each[np.arange(parameters), ends] for each in (even, pairs))
    time = 2 * added - 1 + np.where((last_even > 0) | (last_pair >= 0), last_even, 0.0)
    return np.where(overall[:, 0] == 0, total, total / np.maximum(time, 1 / np.log10(total)))


def _of_some(draws: np.ndarray) -> np.ndarray:
    halves = _split(draws)
    scores = _normal_scores(halves)
    distances = abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    rhat = np.maximum(_rhat(scores), _rhat(_normal_scores(distances)))
    lower, upper = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    tail = np.minimum(_effective_size(1.0 * (halves <= lower)), _effective_size(1.0 * (halves <= upper)))
    return np.where(np.isfinite(draws).all((1, 2)), [rhat, _effective_size(scores), tail], np.nan)


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `rhat`, `ess_bulk` and `ess_tail`, of draws on axes (chain, draw, parameter)."""
    by_parameter, step = np.moveaxis(draws, -1, 0), max(_NUMBERS_AT_ONCE // draws[..., 0].size, 1)
    with np.errstate(all="ignore"):
        found = [
            _of_some(np.ascontiguousarray(by_parameter[first : first + step]))
            for first in range(0, len(by_parameter), step)
        ]
    return dict(zip(("rhat", "ess_bulk", "ess_tail"), np.concatenate(found, axis=1), strict=True))
