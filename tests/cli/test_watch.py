"""`instar watch`: refits from the last optimum, bad edits, and the live page."""

import http.client
import os
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import pytest
from model.small_stock import BASE, GEAR, YEARS, every, stock

import instar
from instar.inference.fitting import fit_from
from instar.inputs.documents import dump_toml
from instar.model.overrides import overridden

CHANGES = {
    "name": "<b>Reef</b>",
    "fleets.pots": {"rate": 0.2, "selectivity": GEAR},
    "recruitment": {"mean": {"start": 1000}, "deviations": {"sd": 0.4}},
    "data.survey": {"type": "index", "table": "survey.csv", "catchability": 1.0, "sd": 0.15},
}
SURVEY = every(year=YEARS).assign(value=np.linspace(700, 400, 8))


@pytest.mark.parametrize(
    "edit",
    [
        {"population.natural_mortality": 0.25},
        {"years.last": 2010},
        {"recruitment.mean": {"start": 500, "bounds": [100, 600]}},
        {
            "population.natural_mortality": {
                "start": 0.2,
                "prior": {"form": "lognormal", "median": 0.2, "sd": 0.1},
            }
        },
    ],
    ids=str,
)
def test_a_refit_from_the_last_optimum_is_the_cold_fit(edit):
    before, after = (stock(CHANGES | each, **{"survey.csv": SURVEY}) for each in ({}, edit))
    warm, cold = fit_from(after, instar.fit(before)), instar.fit(after)
    assert warm.summaries["fit"]["converged"]
    for column in ("estimate", "se"):
        np.testing.assert_allclose(*(each.tables["parameters"][column] for each in (warm, cold)), 1e-5, 1e-7)


def fetch(address, path="/", host=None):
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    connection.request("GET", path, headers={"Host": host} if host else {})
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


@pytest.mark.skipif(os.name != "posix", reason="it stops the command with a signal")
def test_each_save_is_refitted_and_a_bad_one_loses_nothing(tmp_path):
    model, table = tmp_path / "model.toml", tmp_path / "survey.csv"
    model.write_text(dump_toml(overridden(BASE, CHANGES, "model.toml")))
    # A test that runs in the background inherits a Ctrl-C that is ignored.
    program = "import signal, instar.cli; signal.signal(signal.SIGINT, signal.default_int_handler); instar.cli.main()"
    command = [sys.executable, "-c", program, "watch", str(model)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    def said():
        lines = []
        while (line := process.stdout.readline()) and not line.startswith("Watching"):
            lines.append(line)
        return "".join(lines)

    def saved(text):
        (unfinished := table.with_suffix(".new")).write_text(text)
        unfinished.replace(table)
        return said()

    try:
        first = said()
        address = urlsplit(first.split()[5])
        assert address.hostname == "127.0.0.1" and "survey.csv" in first and "no fit yet" in fetch(address)[1]
        assert "The fit converged" in saved(SURVEY.to_csv(index=False))
        assert "Error" in saved("year,value\n2001,<i>many</i>\n")
        page = fetch(address)[1]
        assert "&lt;i&gt;many" in page and "The fit converged" in page and "<b>Reef" not in page
        doubled = saved(SURVEY.assign(value=2 * SURVEY["value"]).to_csv(index=False))
        assert "Changed: survey.csv" in doubled and "+100.0%" in doubled and "recruitment.mean" in doubled
        assert "+100." in fetch(address)[1] and fetch(address, "/edits") == (200, "4")
        assert (fetch(address, host="elsewhere.example")[0], fetch(address, "/model.toml")[0]) == (403, 404)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[0] and process.returncode == 130
    finally:
        process.kill()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["model.toml", "survey.csv"]
