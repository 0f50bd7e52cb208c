"""Only what is simulated is labelled so."""

import pytest
from matplotlib.figure import Figure as Drawing

from instar.report.blocks import Chapter, Figure
from instar.report.page import Page
from instar.results import Results


def files_of(summaries):
    page = Page(Results("Stock", summaries), {"versions": {"instar": "1"}, "created": "today"})
    for analysis in summaries:
        figure = Figure(name=analysis, figure=Drawing(), caption="A figure.", alt="Nothing.")
        page.add([Chapter(analysis, [figure])], analysis)
    return page.files()


@pytest.mark.parametrize("fit_is_simulated", [False, True])
def test_a_study_does_not_make_a_fit_simulated(fit_is_simulated):
    fit = {"simulated": "Made up." if fit_is_simulated else None}
    files = files_of({"fit": fit, "project": {}, "mse": {"simulated": "Simulated stocks."}})
    for analysis in ("fit", "project"):
        assert (b"Simulated data" in files[f"figures/{analysis}.svg"]) == fit_is_simulated
    assert b"Simulated data" in files["figures/mse.svg"]
    before, study = files["report.html"].split(b'<section id="mse">')
    assert (b"<strong>Simulated data" in before) == fit_is_simulated
    assert (b"Simulated stocks." in study) != fit_is_simulated
