"""From a tree of text to plain values, guided by the schema.

The schema says where a name, a keyword or a number is wanted. That is how `no` can name a scenario,
`LD_OBF` be a keyword and `5%` a number, with no help from the designs' models.
"""

import math
import re
from typing import Any

from phase23.inputs.numbers import AmbiguousNumberError, describe_number, in_bounds, read_number
from phase23.inputs.problems import Problems
from phase23.inputs.schema import NULL, Schema, branches, child_schema
from phase23.inputs.text import listing, nearest
from phase23.inputs.tree import OVERRIDE, Node
from phase23.protocol.spec import Key

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_ANYTHING: Schema = {
    "anyOf": [{"type": kind} for kind in ("null", "number", "string", "array", "object")]
}
_MISFIT: Any = object()


def fold(name: str) -> str:
    """What is left of a key or keyword when case and the spelling of spaces do not count."""
    return re.sub(r"[-_ ]+", "_", name.casefold())


def conform(node: Node, schema: Schema, key: Key, problems: Problems) -> Any:
    """The node's plain value. What does not fit is recorded, and comes back as None."""
    problems.nodes[key] = node
    for place, fault in node.faults:
        problems.add(key, fault, place)
    forms = branches(schema)
    if not any(form.keys() & {"type", "enum", "const"} for form in forms):
        forms = branches(_ANYTHING)
    if isinstance(node.value, str):
        return _scalar(node, forms, key, problems)

    kind = "array" if isinstance(node.value, list) else "object"
    fitting = [form for form in forms if form.get("type") == kind]
    if not fitting:
        problems.add(key, _expected(forms))
        return None
    form = max(fitting, key=lambda form: _likeness(node, form))
    _check_length(len(node.value), form, key, problems)
    if isinstance(node.value, dict):
        return _mapping(node.value, _with_all_keywords(form, fitting), key, problems)
    if node.hint and not _fits_with_decimal_commas(node, form, key):
        node.hint = ""
    return [
        conform(item, child_schema(form, index) or {}, (*key, index), problems)
        for index, item in enumerate(node.value)
    ]


def _fits_with_decimal_commas(node: Node, form: Schema, key: Key) -> bool:
    """Whether a list such as [0,5,1] would do as [0.5, 1]. Only then is that worth a hint."""
    assert isinstance(node.value, list)
    texts = [str(item) for item in node.value]
    # Nobody writes 0.4 as 0,400.
    joined = re.sub(r"(?<![\d.])(\d+),(?!\d*00\b)(\d+)\b(?!\.)", r"\1.\2", ",".join(texts))
    items = [Node(text, node.source) for text in joined.split(",")]
    problems = Problems(node)
    conform(Node(items, node.source), form, key, problems)
    return len(items) < len(texts) and not problems.keys


def _scalar(node: Node, forms: list[Schema], key: Key, problems: Problems) -> Any:
    if node.is_null and NULL in forms:
        return None
    if node.is_null and any(form.get("type") == "object" for form in forms):
        return conform(Node({}, node.source, node.line), {"anyOf": forms}, key, problems)
    text = str(node)
    ratio = any(re.search(r"allocation|(^|[_.])ratio$", str(step)) for step in key)
    # Free text goes last, so that it takes only what is nothing else.
    for form in sorted(forms, key=lambda form: form.get("type") == "string" and not _words(form)):
        try:
            value = _read(text, form, ratio)
        except AmbiguousNumberError as error:
            problems.add(key, str(error))
            return None
        if value is not _MISFIT:
            return value
    words = [word for form in forms for word in _words(form) if isinstance(word, str)]
    if words and all(_words(form) or form == NULL for form in forms):
        problems.add(key, f"this is not known. {nearest(text, words)}")
    else:
        problems.add(key, _expected(forms, _as_number(text)))
    return None


def _as_number(text: str) -> float | None:
    try:
        return read_number(text, whole=False, ratio=True)
    except AmbiguousNumberError:
        return None


def _read(text: str, form: Schema, ratio: bool) -> Any:
    kind = form.get("type")
    if words := _words(form):
        return next((word for word in words if fold(str(word)) == fold(text)), _MISFIT)
    if kind == "boolean":
        return _TRUTHS.get(text.lower(), _MISFIT)
    if kind == "string":
        return text or _MISFIT
    if kind in ("number", "integer"):
        number = read_number(text, whole=kind == "integer", ratio=ratio)
        fits = isinstance(number, int) or (number is not None and kind == "number")
        return number if fits and number is not None and in_bounds(number, form) else _MISFIT
    return _MISFIT


def _mapping(items: dict[str, Node], form: Schema, key: Key, problems: Problems) -> dict[str, Any]:
    known = {fold(name): name for name in form.get("properties", {})}
    free = form.get("additionalProperties", True) is not False
    required = form.get("required", [])
    values: dict[str, Any] = {}
    for written, node in items.items():
        name = written if written in known.values() else known.get(fold(written), written)
        schema = child_schema(form, name) or {}
        if name not in known.values() and not free:
            hint = nearest(name, known.values()) if known else form.get("description", "")
            problems.add((*key, name), f"unknown key. {hint}", node)
        elif name in values:
            problems.add((*key, name), f"the key '{written}' is repeated.", node)
        elif name in required or not _switched_off(node, schema, name in known.values()):
            values[name] = conform(node, schema, (*key, name), problems)
    for name in required:
        if name not in values:
            wanted = _expected(branches(form["properties"][name]))
            problems.add((*key, name), f"this key is missing; {wanted}")
    return values


def _switched_off(node: Node, schema: Schema, fixed_key: bool) -> bool:
    """`null` removes an optional key. In a file, though, `H0: null` is a scenario like `H0: {}`."""
    forms = branches(schema)
    if not node.is_null or NULL in forms:
        return False
    if not fixed_key:
        return node.source == OVERRIDE
    # A number left empty was forgotten. A section left empty has had its lines commented out.
    return node.value != "" or all(form.get("type") in ("array", "object") for form in forms)


def _likeness(node: Node, form: Schema) -> float:
    """How well a list or mapping fits one of several forms."""
    if isinstance(node.value, list):
        inner = [form.get("type") for form in branches(child_schema(form, 0) or {})]
        first = node.value[0].value if node.value else ""
        return ("array" in inner) == isinstance(first, list)
    assert isinstance(node.value, dict)
    given = {fold(name): fold(str(item)) for name, item in node.value.items()}
    score = -0.1 * len(form.get("required", []))
    for name, schema in form.get("properties", {}).items():
        if fold(name) in given:
            score += 1 + 100 * (given[fold(name)] in [fold(str(word)) for word in _words(schema)])
    return score


def _with_all_keywords(form: Schema, forms: list[Schema]) -> Schema:
    """Where a keyword such as `kind` tells the forms apart, an error lists those of them all."""
    properties = dict(form.get("properties", {}))
    for name in [name for name, schema in properties.items() if _words(schema)]:
        words = (word for one in forms for word in _words(one.get("properties", {}).get(name, {})))
        properties[name] = {"enum": list(dict.fromkeys(words))}
    return form | {"properties": properties}


def _check_length(length: int, form: Schema, key: Key, problems: Problems) -> None:
    least = form.get("minItems") or form.get("minProperties") or 0
    most = form.get("maxItems") or form.get("maxProperties") or math.inf
    if least == most != length:
        problems.add(key, f"expected {least} items, not {length}")
    elif length < least:
        problems.add(key, f"expected at least {least} item{'s' * (least > 1)}")
    elif length > most:
        problems.add(key, f"{length:,} items are more than the limit of {most:,}")


def _words(form: Schema) -> list[Any]:
    return [form["const"]] if "const" in form else form.get("enum", [])


def _expected(forms: list[Schema], found: float | None = None) -> str:
    wanted = dict.fromkeys(_describe(form, found) for form in forms if form != NULL)
    return f"expected {', or '.join(wanted)}"


def _describe(form: Schema, found: float | None) -> str:
    if words := _words(form):
        return listing(words, "or")
    match form.get("type"):
        case "number" | "integer":
            return describe_number(form, found)
        case "boolean":
            return "true or false"
        case "array":
            return f"a list of {len(form['prefixItems'])}" if "prefixItems" in form else "a list"
        case "object" if keys := form.get("required") or form.get("properties"):
            return f"a mapping with {listing(keys)}"
        case "object":
            return "a mapping"
    return "text"
