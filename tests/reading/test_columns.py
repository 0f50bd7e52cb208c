"""Which column plays which role, and which rows are used."""

import numpy as np
import pytest
from reading.stock_files import CATCH, CPUE, INDEX, LANDINGS, LENGTHS, as_saved, by_year, from_text, warned

from instar import InputError
from instar.model.model import Model

OTHER = [3 * value + 1 for value in CPUE]
WEIGHTS = [0.5, 1, 2, 1, 1, 3, 1, 1]
SURVEY = {"data.survey": INDEX["data.cpue"]}


def observed(model, name="cpue"):
    return model.datasets[name].term.observed.tolist()


def weights(model):
    return model.datasets["cpue"].term.weight.tolist()


def test_two_candidates_are_an_error_that_shows_the_line(tmp_path):
    table = by_year(value=OTHER, CPUE=CPUE)
    with pytest.raises(InputError, match=r'or columns = \{ value = "CPUE" \}'):
        from_text(tmp_path, table, INDEX)
    named = from_text(tmp_path, table, INDEX, {"data.cpue.columns": {"value": "CPUE"}})
    assert observed(named) == CPUE and not named.notes
    assert not named.simulate(seed=1).notes


def test_saved_results_with_two_candidates_open_as_they_were_fitted():
    model = as_saved(by_year(value=OTHER, cpue=CPUE), INDEX)
    assert observed(model) == OTHER and warned(model.changed({"name": "x"})) == ["ambiguous-column"]


@pytest.mark.parametrize(
    "columns",
    [
        {"index": range(8), "value": CPUE},
        {"value": CPUE, "cpue": CPUE},
        {"value": ["high"] * 8, "cpue": CPUE},
        {"cpue": CPUE, "index": OTHER},
        {"CPUE (kg per lift)": CPUE, "cpue_sd (kg/lift)": OTHER},
    ],
)
def test_one_plain_candidate_is_taken(tmp_path, columns):
    assert observed(from_text(tmp_path, by_year(**columns), INDEX)) == CPUE


@pytest.mark.parametrize("name", ["survey", "index"])
def test_each_index_reads_the_column_of_its_name_and_the_errors_of_that(tmp_path, name):
    table = by_year(cpue=CPUE, cpue_cv=[0.1] * 8, **{name: OTHER, f"{name}_sd": [0.3] * 8})
    index = {"type": "index", "table": "t.csv", "fleet": "pots"}
    model = from_text(tmp_path, table, {"data.cpue": index, f"data.{name}": index})
    assert observed(model) == CPUE and observed(model, name) == OTHER and not model.notes
    assert model.datasets[name].term.sd.tolist() == [0.3] * 8
    assert not model.simulate(seed=1).notes


def test_an_index_whose_own_name_is_a_rival(tmp_path):
    with pytest.raises(InputError, match="both 'cpue' and 'survey'"):
        from_text(tmp_path, by_year(cpue=CPUE, survey=OTHER), SURVEY)
    chosen = from_text(
        tmp_path, by_year(cpue=CPUE, survey=[1] * 8), SURVEY, {"data.survey.where": {"survey": 1}}
    )
    assert observed(chosen, "survey") == CPUE and not chosen.simulate(seed=1).notes
    effort = from_text(tmp_path, by_year(cpue=CPUE, pots=OTHER), {"data.pots": INDEX["data.cpue"]})
    assert observed(effort, "pots") == CPUE and warned(effort) == ["ambiguous-column"]


@pytest.mark.parametrize(
    "changes",
    [
        INDEX | SURVEY,
        LANDINGS | {"fleets.nets": {"catch": {"table": "t.csv"}}},
        INDEX
        | SURVEY
        | {"data.cpue.cv": None, "data.survey.cv": None, "data.survey.columns": {"value": "trawl"}},
    ],
)
def test_cells_that_are_read_twice(tmp_path, changes):
    model = from_text(tmp_path, by_year(catch=CATCH, cpue=CPUE, sd=[0.2] * 8, trawl=OTHER), changes)
    assert warned(model) == ["read-twice"]


def test_a_mistyped_role_is_not_lost(tmp_path):
    model = from_text(tmp_path, by_year(cpue=CPUE, new=OTHER), INDEX, {"data.cpue.columns": {"vaule": "new"}})
    assert warned(model) == ["unused-column"] and "Did you mean 'value'" in str(model.warnings[0])


def test_a_weight_column_is_never_taken_unannounced(tmp_path):
    table = by_year(cpue=CPUE, weight=WEIGHTS)
    unnamed = from_text(tmp_path, table, INDEX)
    assert weights(unnamed) == WEIGHTS and warned(unnamed) == ["unnamed-weight"]
    named = from_text(tmp_path, table, INDEX, {"data.cpue.columns": {"weight": "weight"}})
    assert weights(named) == weights(named.simulate(seed=1)) == WEIGHTS and not named.simulate(seed=1).notes
    ignored = from_text(tmp_path, table, INDEX, {"data.cpue.ignore": "Weight"})
    assert weights(ignored) == weights(ignored.simulate(seed=1)) == [1] * 8 and not ignored.notes
    assert not from_text(tmp_path, by_year(cpue=CPUE, **{"Weight (kg)": OTHER}), INDEX).notes


def test_weights_of_animals_are_refused_but_saved_results_open(tmp_path):
    tonnes = [20 * catch for catch in CATCH]
    with pytest.raises(InputError, match=r"would multiply the likelihood.*ignore = \['Weight'\]"):
        from_text(tmp_path, by_year(cpue=CPUE, Weight=tonnes), INDEX)
    assert weights(as_saved(by_year(cpue=CPUE, weight=tonnes), INDEX)) == tonnes
    with pytest.raises(InputError, match="would multiply the likelihood"):
        from_text(tmp_path, "year,Weight,40,45\n2001,52.5,1,2\n2002,31,4,3\n", LENGTHS)


def test_a_column_of_catches_is_not_added_twice(tmp_path):
    with pytest.raises(InputError, match="listed twice"):
        from_text(tmp_path, by_year(catch=CATCH), LANDINGS, {"fleets.pots.catch.column": ["catch", "Catch"]})


def test_fishing_years_in_a_column_called_season(tmp_path):
    model = from_text(tmp_path, "Season,cpue\n2001/02,2\n2003/04,1\n", INDEX)
    assert model.datasets["cpue"].years.tolist() == [2001, 2003]


def test_the_rows_that_a_filter_drops_are_counted(tmp_path):
    table = by_year(cpue=["NA", *CPUE[1:]], port=["a", "a", "b", "a", "", "a", "a", "a"], boats=CATCH)
    model = from_text(tmp_path, table, INDEX, {"data.cpue.where": {"port": "a"}, "data.cpue.years": "-2007"})
    (reading,) = model.readings
    assert (reading.rows, reading.rows_used) == (8, 4)
    assert reading.unused == [
        "column 'boats'",
        "2 rows where 'port' is b, empty (rows 4, 6)",
        "1 row outside the years -2007 (row 9)",
        "1 row with no value (row 2)",
    ]
    assert warned(model) == ["unmatched-rows"]
    assert Model.from_files(model.files()).readings[0].left_out == reading.left_out


def test_a_join_accounts_for_both_tables(tmp_path):
    lengths = "sample,size,count\n1,40,5\n1,45,6\n2,40,3\n2,45,9\n"
    samples = "sample,year,port,number\n1,2002,a,7\n2,2003,b,8\n3,2004,a,9\n"
    joined = {"data.lengths.samples": {"table": "s.csv", "where": {"port": "a"}}}
    model = from_text(tmp_path, lengths, LENGTHS, joined, s=samples)
    assert model.datasets["lengths"].term.sample_size.tolist() == [[11]]
    assert warned(model) == ["unmatched-rows"] and "s.csv, row 4" in str(model.warnings[0])
    assert model.readings[0].unused == ["2 rows of samples that data.lengths.samples leaves out (rows 4-5)"]
    saved = as_saved(lengths, LENGTHS, joined, s="sample,year,port\n1,2002,a\n")
    assert warned(saved) == ["unmatched-rows"]
    np.testing.assert_array_equal(observed(saved, "lengths"), observed(model, "lengths"))


def test_a_weight_in_the_table_of_samples(tmp_path):
    lengths, samples = "sample,40,45\n1,5,6\n2,3,9\n", "sample,year,Weight\n1,2002,41.5\n2,2003,28\n"
    joined = {"data.lengths.samples": {"table": "s.csv"}}
    with pytest.raises(InputError, match=r"s\.csv, column 'Weight'.*Add to data\.lengths\.samples"):
        from_text(tmp_path, lengths, LENGTHS, joined, s=samples)
    for change, right in (({"ignore": "Weight"}, [1, 1]), ({"columns": {"weight": "Weight"}}, [41.5, 28])):
        model = from_text(
            tmp_path, lengths, LENGTHS, {"data.lengths.samples": {"table": "s.csv"} | change}, s=samples
        )
        assert model.datasets["lengths"].term.weight.tolist() == right and not model.notes


@pytest.mark.parametrize(
    ("survey", "complaint"), [([""] * 8, "is empty"), (["1.2a", *OTHER[1:]], "found '1.2a'")]
)
def test_a_fault_in_its_own_column_does_not_send_an_index_to_another(tmp_path, survey, complaint):
    with pytest.raises(InputError, match=complaint):
        from_text(tmp_path, by_year(cpue=CPUE, survey=survey), INDEX, SURVEY)
