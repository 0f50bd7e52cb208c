"""Writes the option references and their schemas from the declarations: `python docs/make_reference.py`."""

import json
from pathlib import Path

from reference.pages import job_options, model_options, study_options
from reference.schemas import job_schema, model_schema, study_schema


def files():
    pages = {
        "options.md": model_options(),
        "study-options.md": study_options(),
        "job-options.md": job_options(),
    }
    schemas = {
        "model.schema.json": model_schema(),
        "study.schema.json": study_schema(),
        "job.schema.json": job_schema(),
    }
    return pages | {
        name: json.dumps(schema, ensure_ascii=False, indent=1) + "\n" for name, schema in schemas.items()
    }


if __name__ == "__main__":
    for name, text in files().items():
        (Path(__file__).parent / name).write_text(text, "utf-8", newline="\n")
