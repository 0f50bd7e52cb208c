"""The chapter that describes the model: its structure, and the equations of only the options that it uses."""

from instar.inputs.problems import InputError
from instar.report.blocks import Chapter, Verdict
from instar.report.document.model.description import Description
from instar.report.document.model.reading import ModelAsRead
from instar.results import Results

_TITLE = "The model"


def chapter(results: Results) -> Chapter:
    """Only documents have it, since the model must be built again."""
    try:
        read = ModelAsRead(results.inputs)
    except InputError as error:
        return Chapter(_TITLE, [Verdict("warning", f"The model cannot be described: {error}")])
    return Chapter(_TITLE, list(Description(read).blocks()))
