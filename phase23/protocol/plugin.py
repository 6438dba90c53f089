"""A file of the user's own rules."""

from typing import Any, NamedTuple


class Plugin(NamedTuple):
    """It travels to the workers as text, so they need no access to its files."""

    name: str  # of the file, without its folder
    source: str
    modules: tuple[tuple[str, str], ...] = ()  # what it imports from beside it: path and source

    def record(self) -> dict[str, Any]:
        """As a result holds it."""
        record: dict[str, Any] = {"name": self.name, "source": self.source}
        if self.modules:
            record["modules"] = dict(self.modules)
        return record
