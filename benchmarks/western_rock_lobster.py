"""The fit of western rock lobster, with standard errors: `python benchmarks/western_rock_lobster.py`."""

import sys
import tempfile
from pathlib import Path

from processes import Targets, instar

sys.path.append(str(Path(__file__).resolve().parents[1] / "validation"))

if __name__ == "__main__":
    from western_rock_lobster_model import write_model

    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = write_model(folder / "model")
        cold, warm = (
            instar("fit", model, "--out", folder / out, "--json", cache=folder / "cache")
            for out in ("cold", "warm")
        )
    targets.note("parameters", cold.figures["n_parameters"])
    targets.note("gradients", cold.figures["evaluations"])
    targets.at_most("fit and report, cold cache", cold.cpu_seconds, 60, "CPU s")
    targets.note("fit and report, warm cache", warm.cpu_seconds, "CPU s")
    targets.at_most("memory", cold.gigabytes, 2, "GB")
    targets.finish()
