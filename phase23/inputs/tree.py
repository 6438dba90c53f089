"""YAML as a tree of uninterpreted text, with the place of every value.

PyYAML only parses here. It constructs nothing, so no tag can run code, and `no` or `5e-2` keep
their spelling until the schema says whether a name or a number is wanted.
"""

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from phase23.errors import InputError
from phase23.inputs.text import same_name

MAX_DEPTH = 30
MAX_VALUES = 200_000  # with aliases expanded
OVERRIDE = "--set"

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}"
    for kind in ("str", "int", "float", "bool", "null", "seq", "map", "merge", "timestamp", "value")
}
DECIMAL_COMMA = "If that is a decimal comma, write a point; between items, put a space after it."


@dataclass
class Node:
    value: "str | list[Node] | dict[str, Node]"
    source: str
    line: int | None = None
    quoted: bool = False
    has_tight_commas: bool = False  # a list such as [0,5,1], which might mean [0.5, 1]
    faults: list[tuple["Node", str]] = field(default_factory=list)  # found while parsing it

    @property
    def is_null(self) -> bool:
        text = self.value
        return isinstance(text, str) and not self.quoted and text.lower() in ("", "~", "null")

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}" if self.line else self.source

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return self.value
        if isinstance(self.value, list):
            return f"[{', '.join(map(str, self.value))}]"
        return f"{{{', '.join(f'{key}: {item}' for key, item in self.value.items())}}}"


def parse(text: str, source: str) -> Node:
    # Word processors and web pages leave these in pasted text.
    text = text.replace("\xa0", " ").replace("\u200b", "").replace("\u2212", "-")
    try:
        _refuse_deep_nesting(text, source)
        root = yaml.compose(text, _LOADER)
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(_syntax_message(error, text, source)) from None
    if root is None:
        return Node("", source)
    # No one line is to blame for what the whole file lacks.
    return replace(_Builder(source).node(root, 0), line=None)


def with_decimal_commas(node: Node) -> list[Node]:
    """The items of a list such as [0,5,1], read as [0.5, 1]."""
    assert isinstance(node.value, list)
    # Nobody writes 0.4 as 0,400.
    decimal = r"(?<![\d.])(\d+),(?!\d*00\b)(\d+)\b(?!\.)"
    text = re.sub(decimal, r"\1.\2", ",".join(map(str, node.value)))
    return [Node(item, node.source) for item in text.split(",")]


def _refuse_deep_nesting(text: str, source: str) -> None:
    """Composing recurses, so the depth is checked on the flat stream of events first."""
    depth = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{source}: nesting goes past the limit of {MAX_DEPTH} levels.")


def _syntax_message(error: Exception, text: str, source: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if not isinstance(error, yaml.MarkedYAMLError) or mark is None:
        return f"{source}: this is not YAML text: {str(error).splitlines()[0]}."
    lines, number = [*text.split("\n"), ""], min(mark.line, text.count("\n") + 1)
    start = error.context_mark.line if error.context_mark else number
    problem, context = error.problem or "", error.context or ""
    if "simple key" in context:  # YAML notices the lack of a colon only on the next line
        number = start
    line = lines[number]
    if re.match(r" *\t", line):
        cause = "the line is indented with a tab. YAML needs spaces"
    elif line.startswith("```"):
        cause = "remove the lines of backticks, which only mark the spec in a document"
    elif "simple key" in context:
        cause = "expected `key: value`, with a space after the colon"
    elif "mapping values" in problem and line.split(" #")[0].count(": ") > 1:
        cause = "there is a second colon. Put text in quotes, and several keys in { }"
    elif "mapping values" in problem or "block" in context:
        cause = (
            "check this line and the one above. Each needs `key: value`, and the keys of one "
            "section need the same indentation"
        )
    elif "flow" in context:
        cause = f"the bracket opened on line {start + 1} is not closed, or a comma is missing"
    else:
        cause = problem
    place = source if source == OVERRIDE else f"{source}, line {number + 1}"
    return f"{place}: this is not valid YAML: {cause}.\n    {line.strip()[:200]}"


class _Builder:
    def __init__(self, source: str) -> None:
        self.source = source
        self.values = 0

    def node(self, item: yaml.Node, depth: int, line: int | None = None) -> Node:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{self.source}: with its aliases expanded, the spec goes past the limit of "
                f"{MAX_VALUES:,} values or {MAX_DEPTH} levels of nesting."
            )
        line = None if self.source == OVERRIDE else line or item.start_mark.line + 1
        node = Node("", self.source, line)
        if item.tag not in _PLAIN_TAGS:
            raise InputError(f"{node.place}: the tag {item.tag} is not allowed in a spec.")
        if isinstance(item, yaml.ScalarNode):
            node.value, node.quoted = item.value.strip(), bool(item.style)
        elif isinstance(item, yaml.SequenceNode):
            self.fill_list(node, item.value, depth + 1)
        else:
            self.fill_mapping(node, item.value, depth + 1)
        return node

    def fill_list(self, node: Node, items: list[yaml.Node], depth: int) -> None:
        values: list[Node] = []
        split = spaced = 0
        for before, item in zip([None, *items], items, strict=False):
            if before and _split_at_comma(before, item):
                if item.value == "000" and before.value != "0":
                    values[-1].value = f"{values[-1]},000"
                    continue
                split += 1
                spaced += bool(re.match(r"0\d", item.value))  # as in 0,05: no item begins so
            elif before:
                spaced += item.start_mark.index > before.end_mark.index + 1
            values.append(self.node(item, depth))
        node.value = values
        if split and spaced:
            node.faults.append((node, f"a comma stands between digits. {DECIMAL_COMMA}"))
        elif split:
            node.has_tight_commas = True

    def fill_mapping(self, node: Node, pairs: list[Any], depth: int) -> None:
        values: dict[str, Node] = {}
        inherited: dict[str, Node] = {}
        before = None
        for key, item in pairs:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{self.node(key, depth).place}: a key must be a plain name.")
            child = self.node(item, depth, key.start_mark.line + 1)
            name = key.value.strip()
            if before and values and child.value == "" and _split_at_comma(before, key):
                last = next(reversed(values.values()))  # {trials: 10,000} has a key "000"
                last.value, before = f"{last},{name}", key
                continue
            if key.tag.endswith(":merge"):
                inherited = _merged(child) | inherited
            elif name in values:
                first = f" (first on line {values[name].line})" if child.line else ""
                node.faults.append((child, f"the key '{name}' is repeated{first}."))
            else:
                values[name] = child
            before = item
        node.value = inherited | values


def _merged(node: Node) -> dict[str, Node]:
    """The keys that `<<: *anchor` brings."""
    if isinstance(node.value, str):
        raise InputError(f"{node.place}: `<<` needs a mapping, or a list of mappings.")
    if isinstance(node.value, dict):
        return node.value
    return {key: value for item in node.value[::-1] for key, value in _merged(item).items()}


def _split_at_comma(before: yaml.Node, after: yaml.Node) -> bool:
    """Whether YAML has read something like 0,5 or 10,000 as two items."""
    return (
        isinstance(before.value, str)
        and isinstance(after.value, str)
        and after.start_mark.index == before.end_mark.index + 1
        and bool(
            re.search(r"(^|; *)-?\d+$", before.value) and re.match(r"\d+(?![\d.])", after.value)
        )
    )


def from_python(value: Any, source: str, depth: int = 0) -> Node:
    if depth > MAX_DEPTH:
        raise InputError(f"{source}: nesting goes past the limit of {MAX_DEPTH} levels.")
    if isinstance(value, Node):
        return copy.deepcopy(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        items = {str(key): from_python(item, source, depth + 1) for key, item in value.items()}
        return Node(items, source)
    if isinstance(value, list | tuple | range):
        return Node([from_python(item, source, depth + 1) for item in value], source)
    return Node("null" if value is None else str(value), source, quoted=isinstance(value, str))


def override(root: Node, path: str, value: Node) -> None:
    """Replace the value at a dotted path. Mappings on the way are made if they are missing."""
    parent, steps = root, path.strip().split(".")
    if not all(steps):
        raise InputError(f"{OVERRIDE} {path}: expected a path such as parameters.M1.")
    key = ""
    while steps:
        if parent.is_null:
            parent.value = {}
        children = parent.value
        if isinstance(children, str):
            raise InputError(f"{OVERRIDE} {path}: '{key}' is a single value. Set it whole.")
        if isinstance(children, list):
            key, *steps = steps
            if not (key.isdecimal() and int(key) < len(children)):
                raise InputError(
                    f"{OVERRIDE} {path}: '{key}' is no item of a list of {len(children)}. "
                    "Items count from 0."
                )
            parent = children[int(key)]
        else:
            key, steps = _next_key(steps, children, whole=key.lower() == "search")
            parent = children.setdefault(key, Node("", OVERRIDE))
    vars(parent).update(vars(value))


def _next_key(steps: list[str], children: dict[str, Node], whole: bool) -> tuple[str, list[str]]:
    """Keys can hold dots, as scenario names and searched names do: the longest match wins."""
    for count in range(len(steps), 0, -1):
        if key := same_name(".".join(steps[:count]), children):
            return key, steps[count:]
    return (".".join(steps), []) if whole else (steps[0], steps[1:])


def parse_settings(settings: Iterable[str]) -> dict[str, Node]:
    """The PATH=YAML of each `--set`, in the order in which they act."""
    overrides: dict[str, Node] = {}
    for setting in settings:
        path, equals, text = setting.partition("=")
        if not equals or not text.strip():
            raise InputError(f"{OVERRIDE} {setting}: expected PATH=YAML, as in parameters.M1=30.")
        overrides.pop(path, None)
        overrides[path] = parse(text, OVERRIDE)
    return overrides
