"""What a manager reads first."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report.assessed import assessed, first_chapter, model_of, tables_of, text_of

from instar.report.advice.council import PAST_TABLE, stock_status_level
from instar.report.blocks import Figure, KeyFigures, Verdict, number, percent
from instar.report.labels import Labels, key_in_words, spaced
from instar.results import Results


def series(results, quantity, area="all"):
    rows = results.tables["quantities"]
    return rows.estimate[(rows.quantity == quantity) & (rows.area == area)].to_numpy()


def test_it_leads_with_the_managed_biomass_of_the_stock_and_of_each_area():
    results = assessed("spatial")
    blocks = first_chapter(results).blocks
    assert isinstance(blocks[0], Verdict) and "Exploitable biomass in 2009 is" in blocks[0].advice
    # Status is that of the year after the data, before its fishing.
    a_year_on = model_of("spatial", {"years.last": 2009, "recruitment.multiplier.2009": 1}).run().series()
    shown = tables_of(blocks)["status-by-area"].set_index("Area")
    for column, row in enumerate(["Whole stock", "Far north", "South"]):
        biomass = a_year_on["exploitable_biomass"][:9, column]
        target = biomass[:2].mean()  # The reference years.
        assert shown.loc[row, ["Biomass (t)", "Target (t)", "Limit (t)", "Share of target"]].tolist() == [
            *map(number, (biomass[-1], target, 0.5 * target)),
            percent(biomass[-1] / target),
        ]
    assert shown["Status"].tolist() == ["Below limit", "Below limit", "Below target"]
    assert blocks[0].message.endswith("Far north is below its own limit.")
    assert [block.name for block in blocks if isinstance(block, Figure)] == ["status", "kobe"]


def test_a_fit_alone_claims_no_target():
    results = assessed("spatial")
    blocks = first_chapter(replace(results, summaries={"fit": results.summaries["fit"]})).blocks
    biomass = series(results, "exploitable_biomass")
    first = next(block for block in blocks if isinstance(block, KeyFigures)).figures[:2]
    assert [each.value for each in first] == [f"{number(biomass[-1])} t", percent(biomass[-1] / biomass[0])]
    assert text_of(blocks).count("target") == 1 and "has no target" in text_of(blocks)
    assert tables_of(blocks)["status-by-area"]["Area"].tolist() == ["Whole stock", "Far north", "South"]
    assert "status_and_exploitation" in [block.name for block in blocks if isinstance(block, Figure)]


def test_the_warnings_of_later_analyses_are_there_once_and_errors_come_first():
    results, summaries = assessed("spatial"), assessed("spatial").summaries
    on_a_bound = {"level": "warning", "message": "On a bound.", "advice": "Fix it."}
    later = [
        on_a_bound | {"message": "From the fit: On a bound."},
        {"level": "error", "message": "No draws."},
    ]
    checks = {"retrospective": {"verdicts": [{"level": "warning", "message": "Rho is 0.9."}]}}
    changed = {
        "fit": summaries["fit"] | {"findings": [on_a_bound]},
        "project": summaries["project"] | {"findings": later},
        "diagnose": {"analyses": checks},
    }
    text = text_of(first_chapter(replace(results, summaries=changed)).blocks)
    assert text.startswith("No draws.")
    assert text.count("On a bound.") == text.count("Rho is 0.9. See the chapter on diagnostics.") == 1


def test_the_councils_tables_hold_only_what_is_known():
    results = assessed("crab")
    points = results.summaries["project"]["reference_points"]
    proxy, limit = series(results, "spawning_biomass").mean(), points["overfishing_limit"]
    tables = tables_of(first_chapter(results).blocks)
    shown = tables["specifications"].set_index("Year")
    assert (shown.loc["2005":"2007"] == "–").all(axis=None)
    assert shown.loc["2008"].tolist() == [
        f"{number(proxy / 2)}*",
        f"{number(series(results, 'spawning_biomass')[-1])}*",
        *"–" * 5,
    ]
    assert shown.loc["2009", ["OFL", "ABC"]].tolist() == [f"{number(x * limit['catch'])}*" for x in (1, 0.8)]
    basis = tables["basis-for-the-ofl"].iloc[0]
    assert basis[["B_MSY proxy", "Years for B_MSY", "ABC buffer"]].tolist() == [
        number(proxy),
        "2001-2008",
        "20%",
    ]

    past = pd.DataFrame({"year": [2007, 2008], "msst": [11.5, 99], "tac": [453.59237, np.nan]})
    past = past.reindex(
        columns=["year", "msst", "biomass", "tac", "retained_catch", "total_catch", "ofl", "abc"]
    )
    tables = tables_of(first_chapter(replace(results, tables=results.tables | {PAST_TABLE: past})).blocks)
    assert tables["specifications"]["MSST"].tolist()[2:4] == ["11.5", f"{number(proxy / 2)}*"]
    assert tables["specifications-in-pounds"]["TAC"][2] == "1.00"  # A pound is 0.45359237 kg.
    assert "specifications" not in tables_of(first_chapter(assessed("spatial")).blocks)


@pytest.mark.parametrize(("relative", "rate", "level"), [(1.01, 0.2, "a"), (1, 0.2, "b"), (0.2, 0, "c")])
def test_the_letter_of_a_tier(relative, rate, level):
    assert stock_status_level(relative, rate) == level


def test_names_become_words_but_keys_and_settings_do_not():
    labels = Labels(Results("", {}, {"curves": pd.DataFrame({"group": ["immature_female", "pot_fishery"]})}))
    assert labels.text("For immature_female (pot_fishery).") == "For immature female (pot fishery)."
    for typed in (
        "fleets.pot_fishery.rate",
        "pot_fishery.csv",
        "pot_fishery = 1",
        "'pot_fishery'",
        "not_ours",
    ):
        assert labels.text(typed) == typed
    assert spaced("B / B_MSY of region_1") == "B / B_MSY of region 1"
    assert key_in_words("fleets.pots.selectivity.left.1993-[immature_female]") == (
        "Pots, selectivity, left, from 1993 (immature female)"
    )
