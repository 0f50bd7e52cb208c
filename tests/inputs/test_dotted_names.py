"""Changes by dotted key, where names have dots of their own."""

from instar.model.overrides import overridden, value_at

DOCUMENT = {"fleets": {"St": {"rate": 1}, "St. Paul": {"rate": 2}}, "seasons": [{"name": "a"}]}


def test_a_name_with_a_dot_is_one_part_of_a_key():
    changed = overridden(DOCUMENT, {"fleets.St. Paul.rate": 3, "fleets.St.rate": "remove"}, "model.toml")
    assert changed["fleets"] == {"St": {}, "St. Paul": {"rate": 3}}
    assert value_at(DOCUMENT, "fleets.St. Paul.rate") == 2
    assert value_at(DOCUMENT, "seasons.1.name") == "a"
    assert value_at(DOCUMENT, "seasons.2.name") is None
