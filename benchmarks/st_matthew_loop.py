"""St Matthew blue king crab under the federal rule: 100 replicates of 20 years, from a cold cache."""

import tempfile
from pathlib import Path

from processes import CASES, Targets, instar

STUDY = """
format = 2
operating_model = { fit = "fit", future = "like_the_past" }
management = { years = 20 }
assessments.usual = { fit = "fit", test_every_refit = %s }
strategies.federal = { assessment = "usual", rule = { rule = "overfishing_limit" } }
"""


def main():
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder, study = Path(scratch), Path(scratch) / "study.toml"
        instar("import", "gmacs", CASES / "smbkc" / "gmacs", "--out", folder / "model", cache=folder / "fits")
        instar("fit", folder / "model" / "model.toml", "--out", folder / "fit", cache=folder / "fits")
        for name, every in (("deferred tests", "false"), ("every refit tested", "true")):
            study.write_text(STUDY % every)
            timing = instar(
                "mse", study, "--out", folder / name, "--workers", 2, "--json", cache=folder / every
            )
            refits, failed = timing.figures["refits"], timing.figures["failed_refits"]
            targets.at_most(f"{refits:,} refits, {name}", timing.seconds, 600, "s")
            targets.at_most("memory of all processes", timing.gigabytes, 4, "GB")
            targets.at_most("failed refits", 100 * failed / refits, 1, "%")
    targets.finish()


if __name__ == "__main__":
    main()
