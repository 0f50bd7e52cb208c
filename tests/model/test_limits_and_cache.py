"""Models too large or too deep are refused with the reason, and the cache of compiled models mends itself."""

import os
import subprocess
import sys

import pytest
from model.small_stock import stock

from instar import InputError
from instar.inputs.documents import parse_toml, read_with_parents
from instar.inputs.limits import MAX_NESTING
from instar.model import memory


def chain(length, link):
    names = {f"m{i}": link(f"m{i + 1}") for i in range(length)} | {f"m{length}": 0.2}
    return {"parameters": names, "population.natural_mortality": "m0"}


LINKS = [
    (1, lambda name: name),
    (1, lambda name: f"parameters.{name}"),
    (2, lambda name: {"base": name, "times": 1}),
]


@pytest.mark.parametrize(("levels", "link"), LINKS)
def test_a_chain_of_names_works_up_to_the_limit_and_is_refused_past_it(levels, link):
    expected = stock().run().series()["total_biomass"]
    longest = stock(chain(MAX_NESTING // levels - 3, link))
    assert longest.run().series()["total_biomass"] == pytest.approx(expected)
    with pytest.raises(InputError, match="levels deep"):
        stock(chain(500, link))


def test_a_long_dotted_key_is_refused():
    with pytest.raises(InputError, match="levels deep"):
        parse_toml("a." * 1200 + "a = 1", "model.toml")


def test_a_study_may_extend_any_number_of_others(tmp_path):
    for number in range(1200):
        (tmp_path / f"{number}.toml").write_text(f'extends = "{number + 1}.toml"\nseed = {number}')
    (tmp_path / "1200.toml").write_text('name = "first"')
    assert read_with_parents(tmp_path / "0.toml") == {"name": "first", "seed": 0}


@pytest.mark.parametrize("parent", ['""', '"."', '".."', '"a/b.toml"', r'"\u0000"', "3"])
def test_extends_must_name_a_file(tmp_path, parent):
    (tmp_path / "study.toml").write_text(f"extends = {parent}")
    with pytest.raises(InputError, match="expected the name of a study file"):
        read_with_parents(tmp_path / "study.toml")


def test_a_model_too_large_for_memory_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setenv("INSTAR_MEMORY_GB", "16")
    changes = {
        "population.areas": [f"a{number}" for number in range(200)],
        "population.sizes": {"first": 40, "width": 0.16, "count": 500},
        "seasons": [{"repeat": 53, "processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
    }
    with pytest.raises(
        InputError, match=r"200 areas.*needs about 1\d\d\.\d GB of memory, and 16.0 GB is free"
    ):
        stock(changes)


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
def test_the_limit_of_a_container_counts(tmp_path, monkeypatch):
    (tmp_path / "memory").mkdir()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / name).write_text("1000\n")
    monkeypatch.delenv("INSTAR_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.available_memory() == 0


SCRIPT = """
import os, pathlib, warnings
import jax
jax.numpy.ones(3).sum()
from instar import Model
from instar.model import runtime
runtime.keep_compilations()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
warnings.simplefilter("error")

def entries(function):
    jax.clear_caches()
    assert runtime.compile_lowered(jax.jit(function).lower(0.0))(0.0) == function(0.0)
    return {path: path.read_bytes() for path in runtime.cache_directory().glob("compiled/*wanted*")}

def wanted(x):
    return x + 1

((path, whole),) = entries(wanted).items()
(other := path.with_name("jit_instar_model-other")).write_bytes(b"another model")
for damaged in (whole[: len(whole) // 2], b"", whole[:50] + bytes(20) + whole[70:]):
    path.write_bytes(damaged)
    assert entries(wanted)[path] != damaged and other.exists()
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    variables = os.environ | {"INSTAR_CACHE": str(tmp_path_factory.mktemp("cache")), "XLA_FLAGS": ""}
    return subprocess.run([sys.executable, "-c", SCRIPT], env=variables, capture_output=True, text=True)


def test_a_damaged_entry_of_the_cache_is_replaced_in_silence(script):
    assert script.returncode == 0, script.stderr


def test_using_jax_first_gets_a_note(script):
    assert "JAX was used before Instar" in script.stderr
