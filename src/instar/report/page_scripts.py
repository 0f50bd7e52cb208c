"""The scripts of a page that can be explored. Any other page has none."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

_LIBRARIES = ("d3", "plot")


def explorer_scripts() -> list[str]:
    """Their text. The libraries' licences must go with every copy."""
    folder = files("instar.report") / "scripts"
    libraries = [
        f"/*\n{(folder / f'{name}.LICENSE').read_text('utf-8')}*/\n{(folder / f'{name}.min.js').read_text('utf-8')}"
        for name in _LIBRARIES
    ]
    return [*libraries, (folder / "explorer.js").read_text("utf-8")]


def permit(script: str) -> str:
    """What a content security policy must list for the browser to run this script, and no other."""
    return f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'"
