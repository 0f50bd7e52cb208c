"""Any combination of options works or is refused by name. validation/combinations.py tries many more."""

import pytest
from model.random_models import Draw, check_compiled, check_on_numpy, check_round_trip


@pytest.mark.parametrize("seeds", [range(first, first + 10) for first in range(0, 40, 10)], ids=str)
def test_combinations_match_plain_loops_and_survive_a_round_trip(seeds):
    models = [model for seed in seeds if (model := Draw(seed).model())]
    assert len(models) >= 5
    for model in models:
        check_on_numpy(model)
        check_round_trip(model)


@pytest.mark.parametrize("kind", ["tag_movement", "tag_transitions"])
def test_compiled_gradients_match_differences(kind):
    draws = (
        draw for draw in map(Draw, range(200)) if kind in draw.tables and "mature" in str(draw.categories)
    )
    check_compiled(next(model for draw in draws if (model := draw.model())))
