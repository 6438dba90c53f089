"""A file of the user's own rules."""

from typing import NamedTuple


class Plugin(NamedTuple):
    """It travels to the workers as text, so they need no access to the file."""

    name: str  # of the file, without its folder
    source: str
