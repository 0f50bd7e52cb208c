"""Choosing a compiler, keeping its work, and checking it at every fit."""

import os
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from model.random_models import Draw, check_in_use
from model.small_stock import YEARS, every, stock

import instar
from instar.inference.objective import Objective
from instar.model import compiled, kept_programs, runtime
from instar.model.compiled import Compiled
from instar.native import Unsupported, host
from instar.results.folder import current_provenance


def scaled(tree, vector):
    return {"sum": (tree["by"] * vector).sum(), "above": vector > tree["limit"]}


def in_order(tree, vector):
    return jnp.sort(vector)


def small(**changes):
    data = {
        "recruitment.mean": {"start": 1000},
        "data.survey": {"type": "index", "table": "survey", "sd": 0.2, "catchability": 1},
    }
    return stock(data | changes, survey=every(year=YEARS).assign(value=900.0))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("INSTAR_BACKEND", raising=False)
    monkeypatch.setattr(runtime, "cache_directory", lambda: tmp_path)
    monkeypatch.setattr(kept_programs, "_versions", lambda: b"these")
    compiled._compile.cache_clear()
    return tmp_path / "native"


def test_random_combinations_of_options(cache):
    models = [model for seed in range(100, 112) if (model := Draw(seed).model())][:4]
    assert [check_in_use(model) for model in models] == ["native"] * 4


def test_each_set_of_data_has_its_own_memory_and_threads_their_own_scratch(cache):
    functions = [
        Compiled(scaled, {"by": np.full(5000, float(i)), "limit": np.array(1)}, 5000) for i in range(4)
    ]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda each: [each(np.full(5000, float(k))) for k in range(50)], functions))
    assert [[each["sum"] for each in row] for row in found] == (5000 * np.outer(range(4), range(50))).tolist()
    assert (
        found[0][2]["above"].dtype == bool and found[0][2]["above"].all() and not found[0][1]["above"].any()
    )
    with pytest.raises(TypeError, match="expected 5000"):
        functions[0](np.ones(1))


def test_xla_takes_what_is_not_supported_unless_a_compiler_is_forced(cache, monkeypatch):
    tree = {"by": np.ones(2), "limit": np.zeros(1)}
    function = Compiled(in_order, (), 2)
    assert function.backend == "xla" and function(np.array([2.0, 1])).tolist() == [1, 2]
    assert Compiled(scaled, tree, 2).backend == "native" and current_provenance()["backends"] == [
        "native",
        "xla",
    ]
    monkeypatch.setenv("INSTAR_BACKEND", "xla")
    assert Compiled(scaled, tree, 2).backend == "xla"
    for setting, words in (("native", "sorts only"), ("fast", "expected 'native' or 'xla'")):
        monkeypatch.setenv("INSTAR_BACKEND", setting)
        with pytest.raises(instar.InputError, match=words):
            Compiled(in_order, (), 2)


def test_another_processor_gets_xla(cache, monkeypatch):
    def unsupported():
        raise Unsupported("this processor has no AVX2")

    monkeypatch.setattr(host, "description", unsupported)
    assert Compiled(scaled, {"by": np.ones(3), "limit": np.zeros(1)}, 3).backend == "xla"


def test_a_structure_is_traced_once_and_a_damaged_program_again(cache, monkeypatch):
    traced, trace = [], compiled._traced
    monkeypatch.setattr(compiled, "_traced", lambda *arguments: traced.append(1) or trace(*arguments))

    def objective(model):
        compiled._compile.cache_clear()
        assert Objective(model.engine)(model.parameters.start)[0] == pytest.approx(model.run().objective())
        return len(traced)

    assert objective(small()) == objective(small(**{"population.natural_mortality": 0.3})) == 1
    (file,) = cache.iterdir()
    file.write_bytes(file.read_bytes()[:-99] + bytes(99))
    assert objective(small()) == objective(small()) == 2
    assert objective(small(**{"data.survey.likelihood": "normal"})) == 3
    monkeypatch.setattr(kept_programs, "_versions", lambda: b"others")
    assert objective(small()) == 4


def test_a_users_own_code_is_never_taken_from_the_cache(cache):
    assert kept_programs.path_for((Objective, 1)) != kept_programs.path_for((Objective, 2)) is not None
    assert kept_programs.path_for((Objective, scaled)) is kept_programs.path_for(lambda: 1) is None


def test_the_longest_unused_programs_make_room(cache, monkeypatch):
    monkeypatch.setattr(runtime, "CACHE_BYTES", 2500)
    for age, name in enumerate("ab"):
        kept_programs.keep(cache / name, bytes(1000))
        os.utime(cache / name, (age, age))
    assert kept_programs.fetch(cache / "a") == bytes(1000)
    kept_programs.keep(cache / "c", bytes(1000))
    assert sorted(each.name for each in cache.iterdir()) == ["a", "c"]


@pytest.mark.parametrize(
    ("shift", "slope", "words"), [(0, 1, ""), (1e-3, 1, "compiled objective"), (0, 1.01, "compiled gradient")]
)
def test_a_fit_notices_a_slip_of_its_compiler(monkeypatch, shift, slope, words):
    right = Objective.__call__

    def slipping(self, theta):
        value, gradient = right(self, theta)
        return value + shift, gradient * slope

    monkeypatch.setattr(Objective, "__call__", slipping)
    summary = instar.fit(small()).summaries["fit"]
    errors = " ".join(each["message"] for each in summary["findings"] if each["level"] == "error")
    assert summary["converged"] == (not words) and words in errors and summary["backend"] in ("native", "xla")
