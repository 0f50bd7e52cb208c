"""Which of a model's reported quantities is the one that managers judge the stock by."""

from instar.model.model import Model


def managed_quantity(model: Model) -> str:
    """The `biomass` of `[advice]`, or else its `spawners`, or else the spawning output."""
    advice, derived = model.settings.advice, model.engine.derived
    named = advice.get("biomass") or advice.get("spawners")
    # A name that the model lacks is refused when the advice is checked.
    is_reported = named in (*derived.standard_units, *derived.own_amounts)
    return str(named) if is_reported else derived.spawning_name
