"""The problems of one spec, each with its file, line, key and value."""

from collections.abc import Iterable

from phase23.errors import InputError
from phase23.inputs.tree import Node
from phase23.protocol.spec import Key, Problem

MOST_SHOWN = 40


class Problems:
    def __init__(self, root: Node) -> None:
        self.nodes: dict[Key, Node] = {(): root}
        self.origins: dict[Key, Key] = {}  # where each value of an expanded scenario was written
        self.keys: set[Key] = set()
        self._messages: dict[str, Key] = {}
        self._lines: dict[str, int] = {}

    def add(self, key: Key, message: str, node: Node | None = None) -> None:
        """With a `node`, the message is about that place and needs no value."""
        key = self.written(key)
        self.keys.add(key)
        text = self.sentence(key, message, node)
        self._messages[text], self._lines[text] = key, (node or self._nearest(key)).line or 0

    def extend(self, problems: Iterable[Problem]) -> None:
        for key, message in problems:
            self.add(key, message)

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
        parts = [(node or self._nearest(key)).place, ".".join(map(str, key)), message]
        text = ": ".join(filter(None, parts))
        text += "" if text.endswith((".", "?")) else "."
        if node:
            return text
        found = self.nodes.get(key)
        if key and found and not (isinstance(found.value, dict) and len(str(found)) > 70):
            value = str(found) or "nothing"
            text += f" Found: {value if len(value) <= 70 else value[:67] + '...'}"
        hints = (self.nodes[at].hint for at in (key, key[:-1]) if at in self.nodes)
        return "\n    ".join(filter(None, [text, next(filter(None, hints), "")]))

    def written(self, key: Key) -> Key:
        for length in (4, 3, 2):
            if key[:length] in self.origins:
                return self.origins[key[:length]] + key[length:]
        return key

    def _nearest(self, key: Key) -> Node:
        return self.nodes.get(key) or self._nearest(key[:-1])
