"""The problems of one spec, each with its file, line, key and value."""

from collections.abc import Iterable

from phase23.errors import InputError
from phase23.inputs.schema import Schema
from phase23.inputs.tree import Node
from phase23.protocol.spec import Key, Problem

MOST_SHOWN = 40
LONGEST_VALUE = 70  # characters of a value that a message repeats


class Problems:
    def __init__(self, root: Node, schema: Schema) -> None:
        self.schema = schema
        self.nodes: dict[Key, Node] = {(): root}
        self.origins: dict[Key, Key] = {}  # where each value of an expanded scenario was written
        self.keys: set[Key] = set()
        self.shares: dict[Key, int] = {}  # how many, of each number that was written as 1:1:2
        self._messages: dict[str, Key] = {}
        self._lines: dict[str, int] = {}

    def add(self, key: Key, message: str, node: Node | None = None) -> None:
        """With a `node`, the message is about that place and needs no value."""
        key = self.written(key)
        self.keys.add(key)
        text = self.sentence(key, message, node) + ("" if node else self._found(key))
        self._messages[text], self._lines[text] = key, (node or self._nearest(key)).line or 0

    def extend(self, problems: Iterable[Problem]) -> None:
        for key, message in problems:
            self.add(key, message)

    def advise(self, key: Key, advice: str) -> None:
        """Add a line to the first message about this key or one below it."""
        text = next(text for text, at in self._messages.items() if at[: len(key)] == key)
        advised = f"{text}\n    {advice}"
        self._messages[advised], self._lines[advised] = self._messages.pop(text), self._lines[text]

    def forgive(self, key: Key) -> None:
        self.keys.discard(key)
        self._messages = {text: at for text, at in self._messages.items() if at != key}

    def touches(self, key: Key) -> bool:
        """Whether this key, or one above or below it, has a problem already."""
        key = self.written(key)
        return any(key[: len(other)] == other[: len(key)] for other in self.keys)

    def raise_any(self) -> None:
        messages = sorted(self._messages, key=self._lines.__getitem__)
        if len(messages) > MOST_SHOWN:
            messages[MOST_SHOWN:] = [f"{len(messages) - MOST_SHOWN} more problems are not shown."]
        if messages:
            raise InputError("\n".join(messages))

    def sentence(self, key: Key, message: str, node: Node | None = None) -> str:
        key = self.written(key)
        place = (node or self._nearest(key)).place
        text = ": ".join(filter(None, [place, ".".join(map(str, key)), message]))
        return text if text.endswith((".", "?")) else f"{text}."

    def _found(self, key: Key) -> str:
        if not key or key not in self.nodes:
            return ""
        value = str(self.nodes[key]) or "nothing"
        if len(value) <= LONGEST_VALUE:
            return f" Found: {value}"
        is_mapping = isinstance(self.nodes[key].value, dict)
        return "" if is_mapping else f" Found: {value[: LONGEST_VALUE - 3]}..."

    def written(self, key: Key) -> Key:
        """Where the user wrote a value that a scenario has from `truth`, a grid or a region."""
        for length in (4, 3, 2):
            if key[:length] in self.origins:
                return self.origins[key[:length]] + key[length:]
        return key

    def _nearest(self, key: Key) -> Node:
        """The value itself, or else the section that lacks it."""
        return self.nodes.get(key) or self._nearest(key[:-1])
