"""The report as a reader's browser shows it."""

import pytest

from instar.report import write_results

HOSTILE = "<script>document.title='run'</script> $x_ =1+1 ../a 龍蝦"
SHAPES = {
    "hostile names": {"fleet": HOSTILE, "groups": ["_$\\frac", "<b>"], "classes": 3},
    "many areas and categories": {
        "areas": [str(area) for area in range(1, 12)],
        "groups": [f"immature female, shell {shell}" for shell in range(8)],
        "classes": 105,
        "sampled": 11,
        "series": 1,
    },
    "weekly": {"seasons": [str(week) for week in range(1, 53)], "sampled": 70, "series": 1},
}
MISPLACED_TEXT = """svg => {
    document.body.innerHTML = svg;
    const frame = document.querySelector('svg').getBoundingClientRect();
    const labels = [...document.querySelectorAll('text')]
        .map(t => [t.textContent, t.getBoundingClientRect()]);
    const clipped = ([, b]) =>
        b.left < frame.left - 1 || b.right > frame.right + 1 ||
        b.top < frame.top - 1 || b.bottom > frame.bottom + 1;
    const overlap = (a, b) =>
        Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2 &&
        Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 4;
    return labels.filter(a => clipped(a) || labels.some(b => a !== b && overlap(a[1], b[1]))).map(a => a[0]);
}"""


@pytest.mark.parametrize("shape", SHAPES)
def test_the_report_is_self_contained_and_legible(browser, make_fit, tmp_path, shape):
    results = make_fit(**SHAPES[shape])
    address = write_results(results, tmp_path).as_uri()
    page = browser.new_page(offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert not complaints
    assert page.title() == page.inner_text("h1") == results.title
    assert page.locator("script").count() == 0
    images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt.length])")
    assert len(images) > 15
    assert all(width > 0 and letters > 20 for width, letters in images)
    assert page.evaluate("[...document.links].every(link => document.getElementById(link.hash.slice(1)))")
    for width in (400, 1300):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.goto("about:blank")
    figures = sorted((tmp_path / "figures").iterdir())
    misplaced = {path.name: page.evaluate(MISPLACED_TEXT, path.read_text("utf-8")) for path in figures}
    assert not {name: labels for name, labels in misplaced.items() if labels}
    page.close()
