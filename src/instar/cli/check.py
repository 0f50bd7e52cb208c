"""`instar check`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instar.cli.saved import say_checked
from instar.cli.shell import AsJson, ModelFile, Run, running
from instar.inputs.problems import InputWarning

if TYPE_CHECKING:
    from instar.model.reading import Reading

_MOST_NAMES = 12
_STUDY_KEYS = {"axes", "strategies", "management", "run", "operating_model", "extends", "estimators"}


def check(model: ModelFile, as_json: AsJson = False) -> None:
    """Check a model and its tables, or a job or a study, and summarise it.

    Every problem is listed at once. Nothing is fitted.
    """
    with running(as_json) as run:
        from instar.inputs.documents import read_toml

        path = model / "study.toml" if (model / "study.toml").is_file() else model
        document = read_toml(path) if path.is_file() else {}
        if _STUDY_KEYS & document.keys():
            _check_study(run, path)
            return
        from instar.yearly.job import is_job

        if is_job(document):
            model = _check_job(run, path)
        from instar.advice.scenarios import check_advice
        from instar.inference.findings import of_the_input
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
        _say_what_was_read(run, loaded.readings)
        notes = [str(note) for note in loaded.notes if not isinstance(note, InputWarning)]
        say_checked(run, notes, list(map(asdict, of_the_input(loaded.notes))), "The model can be fitted")
        warnings = [vars(warning) for warning in loaded.warnings]
        run.finish(
            {"valid": True, **summary, "notes": [str(note) for note in loaded.notes], "warnings": warnings}
        )


def _say_what_was_read(run: Run, readings: "list[Reading]") -> None:
    for reading in readings:
        run.say(f"  {reading.key}: {reading.file}, {reading.extent}")
        width = max((len(column.role) for column in reading.columns), default=0)
        for column in reading.columns:
            run.say(f"    {column.role:<{max(width, 8)}}  '{column.header}': {column.found}")
        for unused in reading.unused:
            run.say(f"    {'not used':<{width}}  {unused}")
        run.say()


def _check_job(run: Run, path: Path) -> Path:
    """Returns its model file."""
    from instar.yearly.assessment import Assessment
    from instar.yearly.job import read_job

    assessment = Assessment(read_job(path), Path(), None, 1, run.progress, will_run=False)
    run.say(f"The job: {', '.join(assessment.describe())}.\n")
    return assessment.model_file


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
