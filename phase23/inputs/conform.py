"""From a tree of text to plain values, guided by the schema.

The schema says where a name, a keyword or a number is wanted. That is how `no` can name a scenario,
`LD_OBF` be a keyword and `5%` a number, with no help from the designs' models.
"""

import math
import re
from collections.abc import Iterator, Set
from typing import Any

from phase23.inputs.expected import expected, law_for_effect, missing, unknown_key
from phase23.inputs.numbers import AmbiguousNumberError, bounds_of, in_bounds, read_number
from phase23.inputs.problems import Problems
from phase23.inputs.schema import (
    NULL,
    Schema,
    branches,
    child_schema,
    is_by_level,
    keys_of,
    keywords_of,
)
from phase23.inputs.text import fold, misspelling_of, nearest, same_name
from phase23.inputs.tree import OVERRIDE, Node
from phase23.protocol.fields import LEVELS_FROM
from phase23.protocol.spec import Key

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_ANYTHING: Schema = {
    "anyOf": [{"type": kind} for kind in ("null", "number", "string", "array", "object")]
}
_MISFIT: Any = object()  # None is a value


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
        problems.add(key, expected(forms))
        return None
    levels = {name for form in fitting for name in _levels(form, problems.nodes[()])}
    names = node.value.keys() if isinstance(node.value, dict) else set()
    if advice := law_for_effect(names - levels, fitting, key):
        problems.add(key, advice)
        return None
    form = max(fitting, key=lambda form: _likeness(node, form, levels))
    _check_length(len(node.value), form, key, problems)
    if isinstance(node.value, dict):
        return _mapping(node.value, _with_all_keywords(form, fitting), key, problems)
    return [
        conform(item, child_schema(form, index) or {}, (*key, index), problems)
        for index, item in enumerate(node.value)
    ]


def _scalar(node: Node, forms: list[Schema], key: Key, problems: Problems) -> Any:
    if node.is_null and NULL in forms:
        return None
    if node.is_null and any(form.get("type") == "object" for form in forms):
        return conform(Node({}, node.source, node.line), {"anyOf": forms}, key, problems)
    text = str(node)
    ratio = any(re.search(r"allocation|(^|[_.])ratio$", str(step)) for step in key)
    # Free text goes last, so that it takes only what is nothing else.
    for form in sorted(
        forms, key=lambda form: form.get("type") == "string" and not keywords_of(form)
    ):
        try:
            value = _read(text, form, ratio)
        except AmbiguousNumberError as error:
            problems.add(key, str(error))
            return None
        if value is not _MISFIT:
            if text.count(":") > 1 and not isinstance(value, str):
                problems.shares[key] = text.count(":") + 1
            return value
    words = [word for form in forms for word in keywords_of(form) if isinstance(word, str)]
    if words and all(keywords_of(form) or form == NULL for form in forms):
        problems.add(key, f"this is not known. {nearest(text, words)}")
    else:
        advice = _rewriting(text, forms)
        problems.add(key, expected(forms, _as_number(text)) + (f". {advice}" if advice else ""))
    return None


def _rewriting(text: str, forms: list[Schema]) -> str | None:
    """How to write a value that is nearly right."""
    if NULL in forms and text.lower() in ("none", "false", "no", "off", "na"):
        return "To have none, write null"
    for form in forms:
        least, most = bounds_of(form)
        if least >= 0 and most <= 1 and _fits(f"{text}%", form):
            return f"If that is a percentage, write {text}%"
        if form.get("type") == "array" and _fits(text, form.get("items") or {}):
            return "Put it in square brackets, with commas between the items"
    # A mapping's main key is its first required one, or one that takes keywords.
    form = next((form for form in forms if form.get("type") == "object"), {})
    for name, schema in form.get("properties", {}).items():
        is_main = form.get("required", [])[:1] == [name] or keywords_of(branches(schema)[0])
        if is_main and _fits(text, schema):
            return f"Write {{{name}: {text}}}"
    return None


def _fits(text: str, schema: Schema) -> bool:
    try:
        return any(_read(text, form, ratio=False) is not _MISFIT for form in branches(schema))
    except AmbiguousNumberError:
        return False


def _as_number(text: str) -> float | None:
    try:
        return read_number(text, whole=False, ratio=True)
    except AmbiguousNumberError:
        return None


def _read(text: str, form: Schema, ratio: bool) -> Any:
    kind = form.get("type")
    if words := keywords_of(form):
        return next((word for word in words if fold(str(word)) == fold(text)), _MISFIT)
    if kind == "boolean":
        return _BOOLEANS.get(text.lower(), _MISFIT)
    if kind == "string":
        return text or _MISFIT
    if kind in ("number", "integer"):
        number = read_number(text, whole=kind == "integer", ratio=ratio)
        fits = isinstance(number, int) or (number is not None and kind == "number")
        return number if fits and number is not None and in_bounds(number, form) else _MISFIT
    return _MISFIT


def _mapping(items: dict[str, Node], form: Schema, key: Key, problems: Problems) -> dict[str, Any]:
    known = keys_of([form])
    takes_any_name = form.get("additionalProperties", True) is not False
    required = form.get("required", [])
    absent = [known[name] for name in known if name not in map(fold, items)]
    values: dict[str, Any] = {}
    for written, node in items.items():
        name = written if written in known.values() else known.get(fold(written), written)
        if name not in known.values() and not takes_any_name:
            meant = misspelling_of(name, [one for one in absent if one not in values])
            if meant is None or ":" in name:
                problems.add((*key, name), unknown_key(name, form, problems.schema, key), node)
                continue
            # Reading on under the right name keeps one slip from causing many errors.
            problems.add((*key, name), f"unknown key. Did you mean '{meant}'?", node)
            name = meant
        schema = child_schema(form, name) or {}
        if name in values:
            problems.add((*key, name), f"the key '{written}' is repeated.", node)
        elif name in required or not _switched_off(node, schema, name in known.values()):
            values[name] = conform(node, schema, (*key, name), problems)
    for name in required:
        if name not in values:
            problems.add((*key, name), missing(form["properties"][name]))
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


def _levels(form: Schema, root: Node) -> Iterator[str]:
    """Of a mapping by level: the names of the factors that the spec lists, and their levels."""
    if not is_by_level(form):
        return
    factors = root.value
    for step in form[LEVELS_FROM].split("."):
        found = same_name(step, factors) if isinstance(factors, dict) else None
        factors = factors[found].value if found and isinstance(factors, dict) else ""
    for name, levels in factors.items() if isinstance(factors, dict) else ():
        yield name
        yield from map(str, levels.value if isinstance(levels.value, list) else ())


def _likeness(node: Node, form: Schema, levels: Set[str]) -> float:
    """How well a list or mapping fits a form. A keyword such as `kind` outweighs other keys."""
    if isinstance(node.value, list):
        inner = [form.get("type") for form in branches(child_schema(form, 0) or {})]
        first = node.value[0].value if node.value else ""
        return ("array" in inner) == isinstance(first, list)
    assert isinstance(node.value, dict)
    if is_by_level(form):  # it gives way to a form with as many of the keys
        if known := len(node.value.keys() & levels):
            return known - 0.5
        return 0.5 if len(node.value) > 1 else -math.inf
    given = {fold(name): fold(str(item)) for name, item in node.value.items()}
    score = -0.1 * len(form.get("required", []))
    for name, schema in form.get("properties", {}).items():
        if fold(name) in given:
            keywords = [fold(str(word)) for word in keywords_of(schema)]
            score += 101 if given[fold(name)] in keywords else 1
    return score


def _with_all_keywords(form: Schema, forms: list[Schema]) -> Schema:
    """Where a keyword such as `kind` tells the forms apart, an error lists those of them all."""
    properties = dict(form.get("properties", {}))
    for name in [name for name, schema in properties.items() if keywords_of(schema)]:
        schemas = [one.get("properties", {}).get(name, {}) for one in forms]
        words = (word for schema in schemas for word in keywords_of(schema))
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
