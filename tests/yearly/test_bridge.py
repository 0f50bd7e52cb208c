"""Each step of a bridge is the model that a person would have made by hand."""

import numpy as np
import pandas as pd
import pytest
from diagnostics.made_up_stock import DOCUMENT, M, stock

import instar
from instar.comparison.bridge.bridging import Bridge
from instar.model.overrides import overridden

_FILES = stock().resolved()[1]
TABLES = {
    "catch": _FILES["catch.csv"].to_frame(),
    "cpue": _FILES["simulated_cpue.csv"].to_frame()[["year", "value"]],
    "lengths": _FILES["simulated_lengths.csv"].to_frame(),
}
SOURCE = DOCUMENT | {"years": {"first": 2001, "last": "data"}, "advice": {"target": "spawning_ratio"}}
SOURCE = overridden(SOURCE, {"data.settlement": None, "data.lengths.sample_size": None}, "")


def model(changes=None, *, catch=2020, cpue=2020, lengths=2020, slip=1.0, **others):
    """The stock with each table up to some year. The catch rate of 2010 is multiplied by `slip`."""
    until = {"catch": catch, "cpue": cpue, "lengths": lengths}
    tables = {name: table[table["year"] <= until[name]].copy() for name, table in TABLES.items()}
    tables["cpue"].loc[tables["cpue"]["year"] == 2010, "value"] *= slip
    return instar.load_model(overridden(SOURCE, changes or {}, ""), tables | others)


def last_year(changes=None, **others):
    return model(changes, catch=2019, cpue=2019, lengths=2019, **others)


def objective(each):
    return float(each.run().objective())


def steps(old, new, wanted=None):
    return {step.title: objective(step.model) for step in Bridge(old, new, wanted).route.steps}


def test_the_steps_are_the_models_made_by_hand():
    weight, both = {"data.lengths.weight": 0.5}, {"data.lengths.weight": 0.5, M: 0.25}
    assert steps(last_year(slip=1.5), model(both)) == {
        "Revised cpue": objective(last_year()),
        "The fishery to 2020": objective(model(cpue=2019, lengths=2019)),
        "New cpue": objective(model(lengths=2019)),
        "New lengths": objective(model()),
        M: objective(model({M: 0.25})),
        "Weights of the data": objective(model(both)),
    }
    assert steps(last_year(slip=1.5), model(both), {"First": "weights", "Data": ["years", "* data.*"]}) == {
        "First": objective(last_year(weight, slip=1.5)),
        "Data": objective(model(weight)),
        M: objective(model(both)),
    }


def test_a_step_takes_in_what_it_cannot_do_without_and_says_so():
    bridge = Bridge(last_year(slip=1.5), model(), {"Survey": "new data.cpue"})
    first = bridge.route.steps[0]
    assert {each.name for each in first.changes} == {"revised data.cpue", "years", "new data.cpue"}
    assert objective(first.model) == objective(model(lengths=2019))
    assert "is no model without" in bridge.route.findings[0].message


def test_what_cannot_change_the_fit_is_no_step():
    shuffled = TABLES["cpue"].iloc[::-1].rename(columns={"value": "kg per pot"}).assign(remark="x")
    changes = {"name": "Another", "recruitment.mean.start": 900, "recruitment.deviations.phase": 3}
    changes |= {"data.cpue.table": "other", "data.cpue.columns": {"value": "kg per pot"}}
    assert steps(model(), model(changes, other=shuffled)) == {}


def test_the_start_of_a_fixed_value_is_a_change():
    assert list(steps(model(), model({"recruitment.deviations.sd.start": 0.5}))) == [
        "recruitment.deviations.sd"
    ]


def test_ranges_that_move_go_with_the_year_and_those_that_stay_are_named():
    def ranges(end):
        return {"recruitment.deviations.years": f"2001-{end}", M: {f"2010-{end}": 0.3, "otherwise": 0.2}}

    assert list(steps(last_year(ranges(2019)), model(ranges(2020)))) == [
        "The fishery to 2020",
        "New cpue",
        "New lengths",
    ]
    stayed = Bridge(last_year(ranges(2019)), model(ranges(2019))).differences.left_behind()
    assert stayed == [f"{M}: '2010-2019'", "recruitment.deviations.years = '2001-2019'"]


def test_sizes_that_are_dated_by_their_samples_are_revised_and_added_apart():
    def joined(last, factor=1.0):
        table = TABLES["lengths"].query(f"year <= {last}").assign(sample=lambda rows: rows["year"] - 2000)
        samples = table[["sample", "year", "sample_size"]].drop_duplicates()
        samples["sample_size"] *= np.where(samples["year"] == 2005, factor, 1)
        changes = {"data.lengths.table": "sizes", "data.lengths.samples": {"table": "samples"}}
        return model(changes, sizes=table.drop(columns=["year", "sample_size"]), samples=samples)

    found = steps(joined(2018, 3.0), joined(2020))
    assert found == {"Revised lengths": objective(joined(2018)), "New lengths": objective(joined(2020))}


def test_a_misnamed_change_is_refused_with_the_names():
    with pytest.raises(instar.InputError, match=r"'new cpue' names no change.*new data\.cpue"):
        Bridge(last_year(), model(), {"Survey": "new cpue"})


def test_the_steps_add_up_to_the_change_between_two_fresh_fits(tmp_path):
    old, new, middle = last_year(), model({M: 0.25}), model()
    results = instar.bridge(old, new, steps={"Data": ["years", "new *"]}, workers=1)
    table = results.tables["bridge"].set_index(["measure", "step"])
    for step, each in enumerate((old, middle, new)):
        fresh = instar.project(
            instar.fit(each), {"uncertainty": "mode", "draws": 1, "projection": {"rates": [0]}}
        )
        status = fresh.summaries["project"]["reference_points"]["status"]["biomass_over_target"]
        then = (
            fresh.tables["quantities"]
            .query("quantity == 'spawning_biomass' and year == 2019")["estimate"]
            .item()
        )
        assert table.at[("biomass_over_target", step), "estimate"] == pytest.approx(status, rel=1e-6)
        assert table.at[("biomass_in_common_year", step), "estimate"] == pytest.approx(then, rel=1e-6)
    ends = table["estimate"].unstack()
    pd.testing.assert_series_equal(table["change"].unstack().sum(axis=1), ends[2] - ends[0], atol=1e-9)
    page = instar.write_results(results, tmp_path).read_text("utf-8")
    assert "changed since the assessment to 2019" in page and "What changed since the last assessment" in page


@pytest.mark.parametrize(("old", "new"), [("2005-2010", "2005-2011"), ("2005 to last-2", "2005 to last-3")])
def test_a_range_that_was_changed_by_choice_is_not_put_down_to_the_new_year(old, new):
    then, now = ({M: {years: 0.3, "otherwise": 0.2}} for years in (old, new))
    found = steps(last_year(then), model(now))
    assert [found["New lengths"], found[M]] == [objective(model(then)), objective(model(now))]
