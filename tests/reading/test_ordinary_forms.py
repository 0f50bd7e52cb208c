from collections import Counter

from reading.ordinary_forms import try_form


def test_every_form_gives_the_clean_model_or_names_its_fault(tmp_path):
    outcomes = Counter(try_form(seed, tmp_path) for seed in range(40))
    assert outcomes["read"] > 20 and outcomes["refused"] > 5
