"""The comparisons of validation/assessments.py, with real data and other programs' answers."""

from pathlib import Path

import pytest


@pytest.mark.parametrize("case", ["block12", "casal", "west_tasmania", "cra3"])
def test_every_figure_is_met(case, cases, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "validation")
    import assessments
    from comparison import Comparison

    comparison = Comparison()
    getattr(assessments, case)(comparison)
    assert comparison.checks and not comparison.misses
