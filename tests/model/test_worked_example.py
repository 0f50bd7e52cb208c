"""The option that docs/architecture.md adds is one that the tests would accept."""

import re
from pathlib import Path

from make_reference import files
from model import test_family_contracts as contracts
from model.small_stock import SIZES, stock
from numpy.testing import assert_allclose
from scipy import stats

from instar.model.forms import curves
from instar.model.forms.curves import CURVES


def test_it_meets_the_contracts_and_joins_the_reference(monkeypatch):
    page = (Path(__file__).resolve().parents[2] / "docs" / "architecture.md").read_text("utf-8")
    monkeypatch.setattr(CURVES, "members", dict(CURVES.members))
    exec(re.search(r"```python\n(@CURVES.*?)```", page, re.DOTALL)[1], dict(vars(curves)))
    member = CURVES.members["gaussian"]
    contracts.test_a_member_describes_itself(CURVES, member)
    contracts.test_jax_agrees_with_numpy_and_its_gradient_with_differences(CURVES, member)
    contracts.test_curves_are_not_negative_and_distributions_add_up(CURVES, member)
    reference = files()["options.md"]
    assert "gaussian" in reference and "|  |\n" not in reference
    model = stock({"fleets.pots.selectivity": {"form": "gaussian"} | member.example})
    selectivity = model.run().history.rates.fleets["pots"].selectivity.ravel()
    assert_allclose(selectivity, stats.norm.pdf(SIZES, 55, 10) / stats.norm.pdf(55, 55, 10))
