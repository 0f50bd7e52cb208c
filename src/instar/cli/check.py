"""`instar check`."""

from pathlib import Path
from typing import Any

from instar.cli.shell import AsJson, ModelFile, Run, running

_MOST_NAMES = 12
_STUDY_KEYS = {"axes", "strategies", "management", "run", "operating_model", "extends", "estimators"}


def check(model: ModelFile, as_json: AsJson = False) -> None:
    """Check a model and its tables, or a study, and summarise it.

    Every problem is listed at once. Nothing is fitted.
    """
    with running(as_json) as run:
        from instar.inputs.documents import read_toml

        path = model / "study.toml" if (model / "study.toml").is_file() else model
        if path.is_file() and _STUDY_KEYS & read_toml(path).keys():
            _check_study(run, path)
            return
        from instar.forecast.plan import check_advice
        from instar.model.model import load_model

        loaded = load_model(model)
        check_advice(loaded)
        if loaded.settings.diagnostics or loaded.settings.sensitivities:
            from instar.diagnostics.settings import make_plan

            make_plan(loaded)
        summary = loaded.describe()
        run.say(f"{summary['name']}\n")
        for key in ("years", "seasons", "areas", "categories", "classes", "fleets"):
            run.say(f"  {key.capitalize():<12}{_in_words(key, summary[key])}")
        run.say(f"  {'Parameters':<12}{summary['n_parameters']} estimated\n")
        if summary["data"]:
            columns = ("name", "type", "observations", "first_year", "last_year")
            rows = [[entry[column] for column in columns] for entry in summary["data"]]
            run.table(["Data", "Type", "Observations", "From", "To"], rows)
            run.say()
        for note in loaded.notes:
            run.say(f"Note: {note}")
        run.say("No problems found.")
        run.finish({"valid": True, **summary, "notes": [str(note) for note in loaded.notes]})


def _check_study(run: Run, path: Path) -> None:
    from instar.cli.mse import check_evaluation
    from instar.cli.simtest import check_study
    from instar.cli.sweep import check_sweep
    from instar.studies.study import Study

    # What kind of study it is may be said only in a file that it extends.
    sections = Study.read(path).document.keys()
    if "axes" in sections:
        check_sweep(run, path)
    elif {"strategies", "management", "run"} & sections:
        check_evaluation(run, path)
    else:
        check_study(run, path)


def _in_words(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {item}" for name, item in value.items())
    if not isinstance(value, list | tuple):
        return str(value)
    if key == "years":
        return f"{value[0]} to {value[-1]}"
    if len(value) > _MOST_NAMES:
        return f"{len(value)}, from {value[0]} to {value[-1]}"
    return ", ".join(map(str, value)) or "none"
