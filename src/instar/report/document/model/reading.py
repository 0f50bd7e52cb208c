"""A fit's model built again, with a record of the settings and options that it uses."""

from collections.abc import Mapping
from typing import TypeVar

from instar.model.model import Model
from instar.model.settings import Option, Settings, recording

Path = tuple[str | int, ...]
_Settings = TypeVar("_Settings", bound=Settings)


class ModelAsRead:
    def __init__(self, files: Mapping[str, str]) -> None:
        with recording() as read:
            self.model = Model.from_files(files)
        # A table may be read more than once, as growth is for each sex.
        self._read = {(key.path, type(settings)): settings for key, settings in read}

    def under(self, path: Path, kind: type[_Settings]) -> dict[Path, _Settings]:
        """The tables of a kind at a key of the model file or within it."""
        return {
            at: settings
            for (at, _), settings in self._read.items()
            if at[: len(path)] == path and isinstance(settings, kind)
        }

    def at(self, path: Path, kind: type[_Settings]) -> _Settings | None:
        return self.under(path, kind).get(path)

    def options(self, *sections: str) -> list[Option]:
        return [option for section in sections for option in self.under((section,), Option).values()]
