"""The chapter that says what a job was made from."""

from collections.abc import Iterator

import pandas as pd

from instar.report.blocks import Block, Chapter, Paragraph, Table, Verdict
from instar.results import Results

_DIGEST_LETTERS = 16


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summaries["job"]
    blocks: list[Block] = [Verdict(**finding) for finding in summary["findings"]]
    blocks.append(Paragraph("A part of the job is made again only when something that it rests on changes."))
    files = [(name, digest[:_DIGEST_LETTERS]) for name, digest in summary["inputs"].items()]
    caption = "The files that the job read, as seen from its results folder."
    blocks.append(Table(pd.DataFrame(files, columns=["File", "SHA-256 checksum begins"]), caption))
    parts = [
        (each["title"], each["created"], each["versions"]["instar"], each["versions"].get("jax"))
        for each in summary["parts"]
    ]
    caption = "When each part was made, and by which versions."
    blocks.append(Table(pd.DataFrame(parts, columns=["Part", "Made", "Instar", "JAX"]), caption, folded=True))
    yield Chapter("How these results were made", blocks)
