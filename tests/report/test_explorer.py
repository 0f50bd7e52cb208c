"""A closed loop as a manager explores it, in a real browser."""

import itertools

import pandas as pd
import pytest
from report.test_browser import HOSTILE

from instar.report.blocks import Chapter
from instar.report.closed_loop import explorer
from instar.report.page import Page
from instar.results import Results

ODD = f"</script>{HOSTILE}"
SCENARIOS, STRATEGIES, AREAS = ["base", "warm"], ["low", "high", ODD], ["all", "far_north", "south"]
# The height of each point above the plot's foot, and its words.
POINTS = """figure => [...figure.querySelectorAll('[aria-label=dot] title')].map(title => {
    const box = title.parentNode.getBoundingClientRect();
    return [box.left + box.width / 2, -box.top - box.height / 2, title.textContent];
})"""


def made_up_loop():
    rows = []
    for (s, scenario), (t, strategy), (a, area) in itertools.product(
        *map(enumerate, (SCENARIOS, STRATEGIES, AREAS))
    ):
        labels = (scenario, strategy, "zone" if a else "all", area)
        rows += [
            (*labels, "goal", "Safe", 0.9 - 0.2 * t - 0.1 * s, 0.03),
            (*labels, "catch", "Median catch", 100 * (1 + t**2) + 10 * s + a, 2.0),
            (*labels, "risk", "Share of years closed", float("nan") if a == 2 else 0.1 * t, 0.0),
        ]
    columns = ["scenario", "strategy", "level", "area", "kind", "measure", "value", "mc_error"]
    summary = {
        "scenarios": dict.fromkeys(SCENARIOS, ""),
        "strategies": dict.fromkeys(STRATEGIES, ODD),
        "goals": {"Safe": {"probability": 0.7}},
        "units": {"weight": "t"},
    }
    return Results("Stock", {"mse": summary}, {"performance": pd.DataFrame(rows, columns=columns)})


def rows_of(table):
    return [row.locator("td").all_text_contents() for row in table.locator("tbody tr").all()]


def test_plots_and_scorecards_follow_the_choices_offline_and_in_print(browser, tmp_path):
    results = made_up_loop()
    report = Page(results, {"versions": {"instar": "1"}, "created": "today"})
    report.add([Chapter("Explore", list(explorer.blocks(results)))], "mse")
    (file := tmp_path / "report.html").write_bytes(report.files()["report.html"])
    page, requests, complaints = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto(file.as_uri())
    plots, tables = page.locator(".plots figure"), page.locator(".chosen table")

    assert plots.locator("figcaption").all_text_contents() == [
        "Far north (zone), scenario base",
        "South (zone), scenario base",
    ]
    assert rows_of(tables.first) == [
        ["base", "low", "90% ±3", "101 ±2"],
        ["base", "high", "70% ±3", "201 ±2"],
        ["base", ODD, "50% ±3 *", "501 ±2"],
    ]
    (x0, y0, _), (x1, y1, _), (x2, y2, words) = plots.first.evaluate(POINTS)
    assert (x1 - x0) / (x2 - x0) == pytest.approx(100 / 400, abs=0.01) and x2 > x0
    assert (y1 - y0) / (y2 - y0) == pytest.approx(20 / 40, abs=0.01) and y2 < y0
    assert words.startswith(ODD)

    page.get_by_label("low", exact=True).uncheck()
    page.get_by_label("warm").check()
    page.get_by_role("checkbox", name="Median catch").uncheck()
    page.get_by_role("checkbox", name="Share of years closed").check()
    page.select_option("[name=up]", label="Share of years closed (%)")
    assert [len(plot.evaluate(POINTS)) for plot in plots.all()] == [
        2,
        2,
        0,
        0,
    ]  # The south has no such measure.
    assert (
        plots.nth(1).evaluate(POINTS)[0][2]
        == "high\nMedian catch (t): 211 ±2\nShare of years closed (%): 10% ±0"
    )
    assert rows_of(tables.first)[2] == ["warm", "high", "60% ±3 *", "10% ±0"]
    assert rows_of(tables.last)[0] == ["base", "high", "70% ±3", "–"]

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.emulate_media(media="print")
    assert page.locator("form").is_hidden() and plots.first.is_visible() and tables.first.is_visible()
    page.emulate_media(media="screen")
    page.get_by_role("button", name="None").first.click()
    assert plots.count() == 0 and "Choose at least one" in page.inner_text(".chosen")

    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert not complaints and page.title() == "Stock"
    page.close()
