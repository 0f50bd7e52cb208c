import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instar.inputs.documents import dump_toml, parse_toml, read_toml, read_with_parents
from instar.inputs.problems import InputError, Problems
from instar.inputs.text import normalise, read_text

keys = st.text(st.sampled_from('ab é."\\'), max_size=4)
scalars = st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False) | st.text(max_size=60)
values = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=20)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.dictionaries(keys, values, max_size=4))
def test_any_document_reads_back_exactly(document):
    assert parse_toml(dump_toml(document), "model.toml") == document


def test_layout_is_readable():
    document = {
        "growth": {"k": {"value": np.float64(0.1), "bounds": (0, 1)}, "sd": None},
        "fleet": [{"name": "a"}],
    }
    assert dump_toml(document) == '[growth]\nk = { value = 0.1, bounds = [0, 1] }\n\n[[fleet]]\nname = "a"\n'


@pytest.mark.parametrize(
    ("line", "explanation"),
    [
        ("name = “Lobster”", "curly quotes"),
        ("m = 0,2", "decimal comma"),
        ("m = { value = 0,2 }", "decimal comma"),
        (r'file = "C:\Users\catch.csv"', "backslash"),
        (r'file = "data\tags.csv"', "backslash"),
        ("m = .2", "digit on each side"),
        ("fixed = TRUE", "lower case"),
        ("name = Lobster", "in quotes"),
        ("a = 2", "given twice"),
    ],
)
def test_mistakes_are_explained_with_their_line(line, explanation):
    with pytest.raises(InputError, match=f"model.toml, line 2: .*{explanation}"):
        parse_toml(f"a = 1\n{line}\nz = 1\n", "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes('name = "Côte"\r\n'.encode(encoding))
    problems = Problems()
    assert read_toml(tmp_path / "m.toml", problems=problems) == {"name": "Côte"}
    assert ["Côte" in note.message for note in problems.notes] == [True] * (encoding == "cp1252")


def test_one_stray_byte_does_not_garble_a_utf8_file(tmp_path):
    (tmp_path / "a.csv").write_bytes("area\nCôte\n".encode() + "Île\n".encode("cp1252"))
    with pytest.raises(InputError, match="line 3: this line is not UTF-8"):
        read_text(tmp_path / "a.csv")


def test_unreadable_files_say_why(tmp_path):
    (tmp_path / "catch.csv").write_bytes(b"\x89PNG\x00\x01\x02")
    for name, complaint in {
        "cath.csv": "Did you mean 'catch.csv'",
        "": "folder",
        "catch.csv": "text",
    }.items():
        with pytest.raises(InputError, match=complaint):
            read_text(tmp_path / name)


def test_names_are_compared_loosely_but_numbers_stay_distinct():
    assert {normalise(name) for name in (" Catch (t) ", "catch.t", "CATCH - T", "catch__t")} == {"catch_t"}
    assert len({normalise(name) for name in ("30.5", "30-5", "305", "-305", "305+")}) == 5


def test_a_study_cannot_impose_its_format_on_the_one_that_it_extends(tmp_path):
    (tmp_path / "old.toml").write_text("format = 1\nseed = 3")
    (tmp_path / "middle.toml").write_text('extends = "old.toml"')
    (tmp_path / "new.toml").write_text('format = 2\nextends = "middle.toml"')
    assert read_with_parents(tmp_path / "middle.toml") == {"format": 1, "seed": 3}
    with pytest.raises(InputError, match=r"new\.toml has format 2 and old\.toml has format 1"):
        read_with_parents(tmp_path / "new.toml")
