"""What the commands that build on a fit share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from instar.cli.shell import Run

if TYPE_CHECKING:
    from instar.model.model import Model
    from instar.results import Results


def model_and_fit(run: Run, model_file: Path, out: Path) -> tuple[Model, Results | None]:
    """The model, and the results in `out` if they hold a fit of it."""
    from instar.model.model import load_model
    from instar.results import check_writable

    model = load_model(model_file)
    check_writable(out)
    for note in model.notes:
        run.warn(f"Note: {note}")
    saved = saved_in(out)
    if saved is None:
        return model, None
    from instar.inference.reuse import is_fit_of

    if is_fit_of(saved, model):
        run.progress(f"Using the fit in {out}")
        return model, saved
    run.warn(f"Note: the results in {out} are of another model or other data. They will be replaced.")
    return model, None


def saved_in(out: Path) -> Results | None:
    from instar.results import load_results
    from instar.results.swap import RESULTS_FILE

    return load_results(out) if (out / RESULTS_FILE).is_file() else None


def say_heading(run: Run, results: Results) -> None:
    from instar.report.fit.wording import convergence_sentence

    summary = results.summaries["fit"]
    run.say(results.title)
    if summary.get("simulated"):
        run.say(f"Simulated data: {summary['simulated']}")
    run.say(convergence_sentence(summary).replace("−", "-"))


def say_verdicts(run: Run, verdicts: Iterable[Mapping[str, str]]) -> None:
    for verdict in verdicts:
        run.say(f"{verdict['level'].capitalize()}: {verdict['message']} {verdict['advice']}".rstrip())
