"""Turning values into JSON, and a user's text into file names that are safe everywhere."""

import math
import re
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

_FORBIDDEN = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*\ud800-\udfff]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_LONGEST_NAME_BYTES = 150


def plain(value: Any, *, keep_nan: bool = False) -> Any:
    """`value` made of Python's own types. NaN and infinities, which JSON lacks, become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item, keep_nan=keep_nan) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keep_nan=keep_nan) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist(), keep_nan=keep_nan)
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, float) and not (keep_nan or math.isfinite(value)):
        return None
    return value


def safe_name(text: str) -> str:
    """`text` as one file name that is legal on Windows, macOS and Linux, and is never a path."""
    name = _FORBIDDEN.sub("_", text).encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore")
    name = name.strip(". ") or "_"
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def safe_path(text: str) -> str:
    """`text` as a relative path, with forward slashes, that cannot leave the folder it is joined to."""
    return "/".join(safe_name(part) for part in text.split("/"))
