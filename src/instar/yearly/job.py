"""A job file: which parts of the yearly work to do. What each part does is set in the model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from instar.inference.chains import LEAST_DRAWS
from instar.inputs.documents import read_toml
from instar.inputs.problems import Problems, refuse
from instar.model.settings import Key, Labels, OneOrMore, Settings, parse

FORMAT = 2


class BridgeSettings(Settings):
    """The bridge from an earlier assessment."""

    previous: str | None = Field(
        None,
        description="Its folder of results. By default, the latest of an earlier year that the job has kept.",
    )
    earlier: Labels | None = Field(
        None,
        description="Folders of still earlier fits, to draw together. By default, all that the job has kept.",
    )
    steps: dict[str, Labels] = Field(
        {}, description="Titles of steps, in order, with the names of their changes."
    )


class SampleSettings(Settings):
    """Draws from the posterior, on which the advice then rests. The defaults are those of `instar sample`."""

    chains: int | None = Field(None, ge=2, description="How many chains to run.")
    warmup: int | None = Field(None, ge=20, description="Iterations that tune each chain.")
    draws: int | None = Field(None, ge=LEAST_DRAWS, description="How many to keep from each chain.")
    seed: int | None = Field(None, ge=0, description="The same seed gives the same draws.")
    target_acceptance: float | None = Field(None, ge=0.5, lt=1, description="Higher takes smaller steps.")


class JobSettings(Settings):
    """A job file."""

    format: int = Field(description=f"The version of the file format: write format = {FORMAT}.")
    model: str = Field(description="The model file, relative to the job file.")
    start: str | None = Field(
        None,
        description="The folder of an earlier fit. The base case is then the better of the fits from its "
        "estimates and from the model's own starting values.",
    )
    reweight: Literal["francis", "mcallister_ianelli"] | None = Field(
        None, description="If given, the base case is the model with its compositions reweighted in this way."
    )
    diagnose: bool = Field(True, description="Whether to run the model's `[diagnostics]`.")
    sensitivities: Any = Field(
        True,
        description="The names of those of the model's `[sensitivities]` to run; true for all, false for none.",
    )
    sample: Any = Field(
        False, description="True, or a table of settings, to sample the base case's posterior."
    )
    advice: bool = Field(True, description="Whether to work out the model's `[advice]`, for every run.")
    bridge: Any = Field(True, description="A table of settings for the bridge, or false for none.")
    documents: Annotated[list[Literal["docx", "quarto"]], OneOrMore] = Field(
        ["docx"], description="The documents to write beside the report."
    )


@dataclass(frozen=True)
class Job:
    """`file` is the job file, or the model file if that stands alone. `sensitivities` is None for all."""

    file: Path
    settings: JobSettings
    sensitivities: list[str] | None
    sample: SampleSettings | None
    bridge: BridgeSettings | None

    @property
    def key(self) -> Key:
        return Key(self.file.name)

    def path(self, name: str) -> Path:
        return self.file.parent / name.replace("\\", "/")


def is_job(document: Mapping[str, Any]) -> bool:
    return "model" in document and not {"population", "seasons"} & document.keys()


def _names(raw: Any, key: Key, problems: Problems) -> list[str] | None:
    if isinstance(raw, bool):
        return None if raw else []
    names = raw if isinstance(raw, list) else [raw]
    if not all(isinstance(name, str) for name in names):
        message = "expected true, false or a list of names. The sensitivities themselves go in the model file"
        problems.add(str(key), message)
    return names


def read_job(file: Path) -> Job:
    """A model file alone is the job with every default."""
    document, problems, key = read_toml(file), Problems(), Key(file.name)
    if not is_job(document):
        document = {"format": FORMAT, "model": file.name}
    if document.get("format", FORMAT) != FORMAT:
        message = (
            f"found {document['format']!r}, but this version of Instar reads job files of format {FORMAT}"
        )
        raise refuse(str(key / "format"), message)
    with problems.collecting():
        settings = parse(JobSettings, document, key, problems)
        sample = {} if settings.sample is True else settings.sample
        bridge = {} if settings.bridge is True else settings.bridge
        job = Job(
            file,
            settings,
            _names(settings.sensitivities, key / "sensitivities", problems),
            None if sample is False else parse(SampleSettings, sample, key / "sample", problems),
            None if bridge is False else parse(BridgeSettings, bridge, key / "bridge", problems),
        )
    problems.raise_if_any()
    return job
