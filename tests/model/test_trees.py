import subprocess
import sys
from typing import NamedTuple

import jax
import numpy as np
import pytest

import instar
from instar.model import trees
from instar.model.quantities.nodes import Node


class Pair(NamedTuple):
    left: object
    right: object


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trees") / "lobster"
    instar.example("lobster", folder)
    return folder / "model.toml"


@pytest.fixture(scope="module")
def tree(model_file):
    engine = instar.load_model(model_file).engine
    return {"z": [engine, None, ()], "a": Pair(1.0, {"y": np.ones(2), "x": None}), "m": (np.zeros(3),)}


def is_node(each):
    return isinstance(each, Node)


@pytest.mark.parametrize("is_leaf", [None, is_node])
def test_leaves_come_in_the_order_of_jax(tree, is_leaf):
    ours, theirs = trees.leaves(tree, is_leaf), jax.tree.leaves(tree, is_leaf)
    assert len(ours) > 20 and list(map(id, ours)) == list(map(id, theirs))


def test_a_mapped_tree_is_the_one_that_jax_makes(tree):
    ours, theirs = (mapped(np.add, tree, tree) for mapped in (trees.mapped, jax.tree.map))
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    assert list(ours) == list(theirs) and list(ours["z"][0].data) == list(theirs["z"][0].data)
    for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_array_equal(one, other)


def test_leaves_have_the_names_that_jax_gives(tree):
    paths = [path for path, _ in jax.tree.leaves_with_path(tree["z"])]
    expected = [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]
    assert [name for name, _ in trees.named_leaves(tree["z"])] == expected


def test_unlike_trees_are_refused():
    with pytest.raises(TypeError, match="differ in structure"):
        trees.mapped(np.add, {"a": 1.0}, {"b": 1.0})


SCRIPT = """
import sys
import instar
model = instar.load_model(sys.argv[1])
assert instar.fit(model).summaries["fit"]["converged"]
print("jax" in sys.modules)
import jax
assert jax.numpy.ones(1).dtype == "float64" and len(jax.tree.leaves(model.engine)) > 20
"""


def test_a_compiled_model_fits_without_jax_which_is_still_set_up_if_imported_later(model_file):
    if instar.fit(model_file).summaries["fit"]["backend"] != "native":
        pytest.skip("this machine compiles with XLA")
    command = [sys.executable, "-c", SCRIPT, model_file]
    outputs = [subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in range(2)]
    assert outputs[-1].strip() == "False"
