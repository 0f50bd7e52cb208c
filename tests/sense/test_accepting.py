"""A model file can accept a named warning, if it gives a reason."""

from pathlib import Path

import pytest

from instar import InputError, load_model
from instar.inference.findings import of_the_input
from instar.report.blocks import Chapter, Verdict
from instar.report.page import Page
from instar.results import Results

COARSE = Path(__file__).parent / "faults" / "coarse-classes"


def accepting(reasons):
    return load_model(COARSE).changed({"accepted_warnings": reasons})


def test_an_accepted_warning_becomes_a_note_with_its_reason():
    model = accepting({"growth-mismatch": "As published."})
    assert not model.warnings
    assert str(model.notes[0]).endswith("[growth-mismatch] Accepted: As published.")
    assert accepting({"hidden-rows": "Another warning."}).warnings


@pytest.mark.parametrize(
    ("reasons", "said"),
    [
        ({"growth_mismatch": "Why not."}, "Did you mean 'growth-mismatch'"),
        ({"growth-mismatch": " "}, "give the reason"),
        ({"growth-mismatch": True}, "accepted_warnings.growth-mismatch"),
    ],
)
def test_acceptance_needs_a_known_name_and_a_reason(reasons, said):
    with pytest.raises(InputError, match=said):
        accepting(reasons)


def test_the_report_prints_the_reason_as_text():
    (finding,) = of_the_input(accepting({"growth-mismatch": "As <b>published</b>."}).notes)
    page = Page(Results("Stock", {}), {"versions": {"instar": "1"}, "created": "today"})
    page.add([Chapter("Summary", [Verdict(**vars(finding))])])
    assert b"Accepted in the model file: As &lt;b&gt;published" in page.files()["report.html"]
