"""A rule of one's own. It runs only when the command line says `--rules rules.py`."""

from typing import Any


def steps(situation: Any, step: float) -> float:
    """Step the TAC down until catch rates are a fifth above those when management began, and then up."""
    catch_rate = situation.data["cpue"].values[-3:].mean()
    target = situation.memory.setdefault("target", 1.2 * catch_rate)
    return situation.tac * (1 + step if catch_rate > target else 1 - step)
