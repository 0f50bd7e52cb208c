"""Each primitive against XLA, with awkward shapes and values that are not finite."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from native.oracle import assert_as_xla, natively
from scipy import special

from instar.native import Unsupported, compiler, host, reading

SPECIAL = np.array(
    [0.0, 1, -1, 0.5, -2.5, 3, 7.25, 1e-300, -1e-12, 1e300, 709.5, 720, -700, -800, np.inf, -np.inf, np.nan]
)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.fixture(params=[4, 8], ids="width {}".format)
def either_width(request, monkeypatch):
    monkeypatch.setattr(host, "register_width", lambda: request.param)


def test_functions_of_one_number():
    names = (
        "neg abs sign floor ceil sqrt rsqrt square exp log log1p expm1 tanh atan logistic erf erfc is_finite"
    )

    def each(x):
        found = {name: getattr(lax, name)(x) for name in names.split()}
        found |= {f"power {n}": x**n for n in (-3, -1, 0, 1, 2, 5)}
        return found | {name: x.astype(name) for name in ("int32", "bool")}

    assert_as_xla(each, SPECIAL, atol=0)
    assert_as_xla(
        lambda x: [f(x) for f in (lax.sin, lax.cos, lax.tan, lax.lgamma, lax.digamma)],
        5 * normal(50),
        rtol=1e-11,
    )
    edges = np.array([0, -2, 1, 2, 1e-9, 1e9, np.inf, np.nan])
    assert_as_xla(lax.lgamma, edges)
    # At its pole at 0, digamma is NaN in some releases of JAX and −∞ in others.
    assert_as_xla(lax.digamma, edges[1:])
    assert not np.isfinite(natively(lax.digamma, edges)[0][0])


@pytest.mark.parametrize("length", [1, 2, 5, 20_000])
def test_exp_and_log_are_right_to_the_last_bit_but_one(length):
    x = np.random.default_rng(length).uniform(-1, 1, length) ** 3 * 707
    for function, reference, at in ((jnp.exp, np.exp, x), (jnp.log, np.log, np.exp(x))):
        expected = reference(at.astype(np.longdouble))
        assert (
            abs(natively(function, at)[0] - expected) <= 1.5 * np.spacing(abs(expected.astype(float)))
        ).all()


def test_digamma_is_that_of_scipy():
    x = np.geomspace(1e-8, 1e8, 200)
    np.testing.assert_allclose(natively(lax.digamma, x)[0], special.digamma(x), rtol=1e-13, atol=1e-15)


def test_functions_of_two_numbers():
    def each(x, y):
        x, y = jnp.meshgrid(x, y)
        found = {
            name: getattr(lax, name)(x, y)
            for name in [
                "add",
                "sub",
                "mul",
                "div",
                "rem",
                "pow",
                "max",
                "min",
                "eq",
                "ne",
                "lt",
                "le",
                "gt",
                "ge",
            ]
        }
        p, q = x > 0, y > 0
        return found | {
            "logic": [p & q, p | q, p ^ q, ~p],
            "clamp": lax.clamp(-1.0, x, abs(y)),
            "where": jnp.where(p, x, y),
        }

    assert_as_xla(each, SPECIAL, SPECIAL, atol=0)


def test_integers():
    def each(x):
        i, j = jnp.meshgrid(x.astype(int), x.astype(int))
        chosen = lax.select_n(i % 3, i, j, i * j)
        return [
            lax.div(i, j),
            lax.rem(i, j),
            i // 3,
            chosen,
            jnp.sign(i),
            i @ j,
            i.sum(0),
            (i + 0.5) ** j,
            jnp.argsort(i * j % 4),
        ]

    assert_as_xla(each, np.arange(-7.0, 8))


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 5), (7, 1, 9), (3, 17, 33), (0, 3, 2)], ids=str)
def test_folds(shape, either_width):
    def each(x):
        found = {}
        for axes in [(0,), (1,), (2,), (0, 2), (1, 2), (0, 1, 2)]:
            extremes = x.max(axes, initial=-np.inf), x.min(axes, initial=np.inf)
            found[axes] = (
                x.sum(axes),
                jnp.exp(x / 50).prod(axes),
                *extremes,
                (x > 2).any(axes),
                (x > -2).all(axes),
            )
        return found

    x = normal(*shape)
    assert_as_xla(each, x)
    x.ravel()[7::41], x.ravel()[3::59] = np.nan, np.inf
    assert_as_xla(each, x)


def test_running_totals_and_first_extremes():
    def each(x):
        functions = lax.cumsum, lax.cumprod, lax.cummax, lax.cummin
        running = [f(x, axis, reverse) for f in functions for axis in range(3) for reverse in (False, True)]
        return running, [f(jnp.floor(x), axis) for f in (jnp.argmax, jnp.argmin) for axis in range(3)]

    x = normal(5, 1, 9)
    x[2, 0, 3:5] = np.nan
    assert_as_xla(each, x)


def test_changes_of_view(either_width):
    def each(x):
        turned = jnp.exp(x).transpose(2, 0, 1)
        return {
            "reshapes": [
                turned.reshape(6, 20),
                turned.reshape(2, 3, 4, 5),
                turned.ravel(),
                x[:, ::2].reshape(12, 3, 2),
            ],
            "of a broadcast": jnp.broadcast_to(x[:, :1], x.shape).reshape(4, 30) + 1,
            "slices": [x[1:, ::2, 4:1:-1], jnp.flip(x, (0, 2))[1], x[:0]],
            "parts": [*jnp.split(x * 2, [1, 1, 4], 1), *jnp.unstack(x, axis=1)],
            "joined": [
                jnp.concatenate([x, x[:, :0], -x[:, :2]], 1),
                jnp.stack([x[0], x[1] + 1], 1),
                jnp.roll(x, 2, 2),
            ],
            "padded": lax.pad(x, x[0, 0, 0], [(1, 2, 0), (0, 0, 2), (3, 0, 1)]),
            "cut": lax.pad(x, 1.0, [(-1, 1, 1), (2, -3, 0), (0, 0, 0)]),
            "counted": x + jnp.indices(x.shape).sum(0) + jnp.eye(5, 6) + jnp.tril(x),
        }

    assert_as_xla(each, normal(4, 5, 6))


@pytest.mark.parametrize("size", [1, 3, 8, 19])
def test_products(size, either_width):
    def each(x, y):
        patterns = [
            "bij,bjk->bik",
            "bij,bkj->kib",
            "bij,cik->bjck",
            "bij,bij->",
            "bij,ckl->bijckl",
            "bij,bik->jk",
        ]
        return (
            [jnp.einsum(each, x, y) for each in patterns],
            x[0] @ y[0, 0],
            y[0, 0] @ jnp.exp(x[0]),
            x[0, :, :0] @ y[0, :0],
        )

    assert_as_xla(each, normal(2, size, size), normal(2, size, size, seed=1))


@pytest.mark.parametrize("mode", ["clip", "fill"])
@pytest.mark.parametrize("fixed", [True, False], ids=["given positions", "positions that are worked out"])
def test_reading_and_writing_at_positions(mode, fixed):
    def each(x, given):
        i = given if fixed else given + (x[0, 0, 0] > 99)
        j, once = i[::-1], jnp.array([3, 40, 0]) + i[0]
        read = [
            x.at[at].get(mode=mode) for at in (i, (slice(None), i), (i, slice(1, 4), j), (i[:, None], j, 2))
        ]
        read += [
            jnp.take_along_axis(x[:, :, 0], jnp.stack([i[:4], j[:4]], 1), 1, mode=mode),
            (x * 0 + 2)[i],
            x[0, 0, i[2]],
        ]
        read += [lax.dynamic_slice(x, (i[k], 1, j[k]), (2, 3, 8)) for k in range(len(i))]
        written = [
            x.at[i].add(x[:1], mode=mode),
            x.at[i, :, j].multiply(1.5, mode=mode),
            x.at[:, once].set(x[:, :1], mode=mode),
        ]
        written += [lax.dynamic_update_slice(x, -x[:2, :3], (i[k], j[k], 0)) for k in range(len(i))]
        slope = jax.grad(lambda x: (jnp.take_along_axis(x, i[None, :, None], 1, mode="clip") ** 2).sum())(x)
        return read, written, slope

    assert_as_xla(each, normal(4, 5, 16 if mode == "clip" else 19), np.array([0, 3, 3, -1, 99, -99]))


def test_linear_algebra_pivots():
    def each(a, b):
        flags = [
            dict(zip(("left_side", "lower", "transpose_a", "unit_diagonal"), map(bool, f), strict=True))
            for f in np.ndindex(2, 2, 2, 2)
        ]
        solved = [
            lax.linalg.triangular_solve(a + 4 * np.eye(6), b if f["left_side"] else b.mT, **f) for f in flags
        ]
        slope = jax.grad(lambda a: (jnp.linalg.solve(a, b) ** 2).sum())(a)
        return (
            lax.linalg.lu(a),
            lax.linalg.lu(a[0, :1, :1]),
            solved,
            jnp.linalg.solve(a[0], b[0, :, 0]),
            slope,
        )

    a = normal(3, 6, 6)
    a[0, 0, 0], a[1, 0, 0] = 0, 1e-18
    assert_as_xla(each, a, normal(3, 6, 2), rtol=1e-10)
    for spoilt in (0.0, np.nan):
        a[:, 2] = spoilt
        assert not np.isfinite(natively(jnp.linalg.solve, a[0], np.ones(6))[0]).all()


def test_loops_and_branches():
    def each(x, data):
        def step(carried, row):
            a, b, same, count = carried
            inner = lax.scan(lambda c, r: (c * r + jnp.sin(x[0]), c), a, jnp.stack([row, b]))[0]
            chosen = lax.switch(count % 4, [lambda: inner + data, lambda: jnp.exp(data), lambda: b[::-1]])
            return (b, jnp.tanh(chosen + a[::-1]), same, count + 1), (a, inner.sum(), x[1] * 2, 3.0)

        def scanned(x, reverse, length=None):
            return lax.scan(step, (x[0], x[1], x[2], 0), x[:length], reverse=reverse)

        halved = [
            lax.while_loop(
                lambda c, limit=limit: c[0].max() > limit,
                lambda c: (c[0] / 2 + 0 * data, c[1] + 1),
                (x[0], 0),
            )
            for limit in (0.01, 99)
        ]
        slope = jax.grad(lambda x: jax.checkpoint(lambda x: scanned(x, False)[0][1])(x).sum())(x)
        return (
            scanned(x, False),
            scanned(x, True)[0][1],
            scanned(x, True, 0),
            scanned(x, False, 1),
            halved,
            slope,
        )

    assert_as_xla(each, normal(6, 11), normal(11, seed=1))


@pytest.mark.parametrize("size", [2, 19, 32])
def test_values_that_a_loop_changes_in_place(size, either_width):
    def each(x):
        def step(carried, row):
            grown, mixed, turned, old = carried
            return (1.5 * grown + row, mixed * row - grown, turned[:, ::-1] + turned, grown), old

        return lax.scan(step, (x[0], x[1], x[2], x[3]), x)

    assert_as_xla(each, normal(5, 3, size))


def test_products_that_a_loop_only_adds_up_are_made_after_it(monkeypatch):
    def each(x):
        def step(carried, row):
            total, by_areas, watched, shown, doubled, same = carried
            outer = row[0, :, None] * row[1]
            summed = (row[:2, :, None] * row[1:, None, :]).sum(0)
            following = (
                outer + total + jnp.sin(outer) + x[0, 0, :, None] * row[2],
                by_areas + summed[None],
                watched + outer,
                shown + outer,
                (doubled + outer) + doubled,
                same + outer.T,
            )
            return following, (watched[0, 0], following[3][1])

        start = jnp.ones((19, 19))
        first = start, start[None], start, start, start, start
        return [lax.scan(step, first, x[:length], reverse=length == 1) for length in (0, 1, 5)]

    def nested(x):
        def year(numbers, rows):
            return lax.scan(
                lambda n, row: (jnp.tanh((n[:, None] * matrix).sum(0) + row), None), numbers, rows
            )[0], None

        matrix = x[0, 0, :, None] * x[0, 1] / 9
        return lax.scan(year, x[1, 0], x)[0].sum()

    take_out, taken = reading.take_out_products, []

    def watched(*arguments):
        following, products = take_out(*arguments)
        taken.append([number for number, _ in products])
        return following, products

    monkeypatch.setattr(reading, "take_out_products", watched)
    assert_as_xla(each, normal(5, 3, 19))
    assert taken[-1] == [0, 0, 1]
    taken.clear()
    assert_as_xla(jax.grad(nested), normal(5, 3, 19))
    assert any(taken)


@pytest.mark.parametrize("share", [-1.0, 2.0], ids=["all optimised", "none optimised"])
def test_kernels_are_right_whether_optimised_or_not(share, monkeypatch):
    monkeypatch.setattr(compiler, "_MINOR_SHARE", share)

    def each(x):
        updated = x.at[jnp.array([1, 1, 0])].add(jnp.log(x**2))
        return updated, jnp.exp(x).max(2), x[0].T @ x[1], x[0] @ x[1].T, jax.scipy.special.erf(x).sum()

    assert_as_xla(each, normal(3, 13, 21))


def test_tiny_numbers_are_flushed_only_within_a_call():
    assert natively(lambda x: x * 1e-20, np.array([1e-300]))[0] == 0 < np.float64(1e-300) * 1e-20


@pytest.mark.parametrize(
    "function",
    [
        jnp.sort,
        lambda x: x.astype("float32"),
        lambda x: x.astype(int) & 3,
        lambda x: jax.debug.print("{}", x) or x,
        jnp.fft.fft,
    ],
)
def test_anything_else_is_refused(function):
    with pytest.raises(Unsupported):
        natively(function, np.ones(4))
