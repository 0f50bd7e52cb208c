"""A fit to simulated data at its usual size, and with ten times the years, the tags or the areas.

Each is a whole `instar fit` with its report, from a cold cache and then a warm one.
"""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from processes import Targets, instar

from instar import load_model
from instar.inference.objective import Objective

USUAL = {"years": 40, "tags": 2000, "areas": 2}
SIZES = np.arange(62.5, 180, 5)


def model_of(years, tags, areas):
    names, random = [f"reef{number}" for number in range(areas)], np.random.default_rng(1)
    cells = pd.DataFrame({"year": np.arange(1, years + 1)}).merge(pd.DataFrame({"area": names}), how="cross")
    released = random.uniform(65, 150, tags).round()
    tables = {
        "fishery": cells.assign(catch=60 + 30 * np.sin(cells.year / 5), value=1.0),
        "lengths": cells.assign(**{f"{size:g}": 20 for size in SIZES}),
        "tags": pd.DataFrame({"release_size": released, "recapture_size": released + 10}).assign(
            years_at_liberty=random.uniform(0.8, 3, tags), area=random.choice(names, tags)
        ),
    }
    document = {
        "format": 1,
        "years": {"first": 1, "last": years},
        "population": {
            "sizes": {"first": 60, "width": 5, "count": len(SIZES)},
            "areas": names,
            "weight": {"form": "power", "a": 5.6e-11, "b": 3.18},
            "maturity": {"form": "logistic", "size_50": 100, "width": 19},
            "natural_mortality": 0.15,
        },
        "seasons": [{"processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
        "growth": {
            "increment": {
                "form": "inverse_logistic",
                "maximum": {"start": 22},
                "size_50": 120,
                "size_95": 165,
            },
            "spread": {"form": "normal", "sd": {"start": 4}},
        },
        "recruitment": {
            "mean": {"start": 1e6, "each": "area"},
            "deviations": {"years": f"1-{years}", "sd": 0.4, "phase": 2},
        },
        "fleets": {
            "divers": {
                "catch": {"table": "fishery"},
                "selectivity": {"form": "logistic", "size_50": {"start": 120}, "width": {"start": 25}},
            }
        },
        "data": {
            "cpue": {"type": "index", "table": "fishery", "fleet": "divers", "cv": 0.1},
            "lengths": {"type": "composition", "table": "lengths", "fleet": "divers"},
            "tags": {"type": "tag_increments", "table": "tags"},
        },
    }
    return load_model(document, tables).simulate(seed=1)


def measure(**sizes):
    model = model_of(**sizes)
    objective, theta = Objective(model.engine), model.parameters.start
    gradient = 50 * min(timeit.repeat(lambda: objective(theta), number=20, repeat=5))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, text in model.files().items():
            (folder / name).write_text(text, "utf-8")
        cold, warm = (
            instar("fit", folder, "--out", folder / "out", cache=folder / "cache") for _ in range(2)
        )
    return {
        "parameters": len(theta),
        "gradient (ms)": gradient,
        "cold (CPU s)": cold.cpu_seconds,
        "warm (CPU s)": warm.cpu_seconds,
        "memory (GB)": cold.gigabytes,
    }


if __name__ == "__main__":
    rows = {"usual": measure(**USUAL)}
    rows |= {f"10 × {name}": measure(**USUAL | {name: 10 * size}) for name, size in USUAL.items()}
    table, targets = pd.DataFrame(rows).T, Targets()
    print(table.round(2).to_string())
    growth = table / table.loc["usual"]
    for name, row in growth.iloc[1:].iterrows():
        # Standard errors need two gradients for each parameter.
        targets.at_most(f"{name}, time", row["warm (CPU s)"], 10 * row["parameters"], "times")
        targets.at_most(f"{name}, memory", row["memory (GB)"], 10, "times")
    targets.finish()
