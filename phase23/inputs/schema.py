"""The JSON Schema of a spec as it is written, made from the design's model."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from phase23.designs.registry import DESIGNS, design_class
from phase23.inputs.descriptions import WithDescriptions
from phase23.inputs.text import fold
from phase23.protocol.fields import LEVELS_FROM

Schema = dict[str, Any]
NULL: Schema = {"type": "null"}
_END: Schema = {"anyOf": [{"type": "number"}, {"type": "string"}]}  # a duration may have a unit
_REGION: Schema = {
    "type": "object",
    "description": "By dotted path: a range of a true value, a number, or the path to follow.",
    "additionalProperties": {
        "anyOf": [{"type": "array", "items": _END, "minItems": 2, "maxItems": 2}, *_END["anyOf"]]
    },
}


@cache
def written_schema(design: str, generator: type[GenerateJsonSchema] = GenerateJsonSchema) -> Schema:
    """A file differs from the model: truth comes in parts, and searched values may be absent."""
    model = design_class(design).spec_model.model_json_schema(schema_generator=generator)
    schema = _inline(model, model.get("$defs", {}))
    keys = schema["properties"]

    truth = keys["scenarios"]["additionalProperties"]["properties"]
    part = {name: {**value, "anyOf": [*branches(value), NULL]} for name, value in truth.items()}
    part = {name: _keep(value, "anyOf", "description", "default") for name, value in part.items()}
    grid = {name: {"type": "array", "items": value, "minItems": 1} for name, value in truth.items()}
    keys["truth"] = _mapping(part, "True values that all scenarios share.")
    keys["scenarios"]["additionalProperties"] = _mapping(
        part
        | {"region": _REGION}
        | {"grid": _mapping(grid, "One scenario for each combination.") | {"minProperties": 1}},
        "What this scenario changes in `truth`.",
    )

    del keys["regions"]
    keys["design"] = {"const": design, "type": "string"}
    keys["parameters"]["required"] = []
    schema["required"] = [name for name in schema["required"] if name != "parameters"]
    if keys["comparators"].get("additionalProperties") is True:
        keys["comparators"] = _mapping({}, "This design has no comparators.")
    return schema


def editor_schema() -> Schema:
    """One schema for all designs."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "phase23 spec",
        "type": "object",
        "required": ["design"],
        "properties": {"design": {"enum": list(DESIGNS)}},
        "allOf": [
            {
                "if": {"properties": {"design": {"const": name}}, "required": ["design"]},
                "then": written_schema(name, WithDescriptions),
            }
            for name in DESIGNS
        ],
    }


def branches(schema: Schema) -> list[Schema]:
    """The forms that a value may take."""
    options = schema.get("anyOf") or schema.get("oneOf")
    if not options:
        return [schema]
    options = [
        {"additionalProperties": schema} | one if is_by_level(one) else one for one in options
    ]
    return [branch for option in options for branch in branches(option)]


def is_by_level(form: Schema) -> bool:
    return LEVELS_FROM in form


def child_schema(schema: Schema, step: str | int) -> Schema | None:
    """The schema of one key or item, in the first form that has it."""
    for branch in branches(schema):
        if isinstance(step, int):
            fixed = branch.get("prefixItems", [])
            child = fixed[step] if step < len(fixed) else branch.get("items")
        else:
            child = branch.get("properties", {}).get(step, branch.get("additionalProperties"))
        if isinstance(child, dict):
            return child
    return None


def keys_of(forms: Sequence[Schema]) -> dict[str, str]:
    """The fixed keys that any of these forms has, by their folded spelling."""
    return {fold(name): name for form in forms for name in form.get("properties", {})}


def keywords_of(form: Schema) -> list[Any]:
    return [form["const"]] if "const" in form else form.get("enum", [])


def path_step(text: str, forms: Sequence[Schema]) -> str | int:
    """One part of a dotted path: the index of an item, or a key in its standard spelling."""
    is_index = text.isdecimal() and len(text) < 4
    return int(text) if is_index else keys_of(forms).get(fold(text), text)


def sections_with(name: str, schema: Schema, path: tuple[str, ...] = ()) -> Iterator[str]:
    """The dotted paths of the mappings that have this key. NAME stands for a user's own name."""
    for form in branches(schema):
        if fold(name) in keys_of([form]):
            yield ".".join(path)
        for step, child in form.get("properties", {}).items():
            yield from sections_with(name, child, (*path, step))
        if isinstance(named := form.get("additionalProperties"), dict) and not is_by_level(form):
            yield from sections_with(name, named, (*path, "NAME"))


def _mapping(properties: Schema, description: str) -> Schema:
    return {
        "type": "object",
        "description": description,
        "properties": properties,
        "additionalProperties": False,
    }


def _keep(schema: Schema, *keywords: str) -> Schema:
    return {keyword: schema[keyword] for keyword in keywords if keyword in schema}


def _inline(schema: Any, definitions: Schema) -> Any:
    """A copy without references, whose parts can be changed one by one."""
    if isinstance(schema, list):
        return [_inline(item, definitions) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rsplit("/", 1)[1]] | schema
    dropped = ("$ref", "$defs", "discriminator")
    return {key: _inline(item, definitions) for key, item in schema.items() if key not in dropped}
