"""The docstrings under a model's fields, as descriptions in its JSON Schema.

pydantic can read them as it defines each class, but that would add a quarter to the start of every
command, and only an editor shows them.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import ModelSchema


class WithDescriptions(GenerateJsonSchema):
    def model_schema(self, schema: ModelSchema) -> JsonSchemaValue:
        found, model = super().model_schema(schema), schema["cls"]
        for name, field in model.model_fields.items():
            owners = (one for one in model.__mro__ if name in inspect.get_annotations(one))
            if text := _docstrings(next(owners, model)).get(name):
                found["properties"].get(field.alias or name, {}).setdefault("description", text)
        return found


@cache
def _docstrings(model: type) -> dict[str, str]:
    """By field, of those that the class itself declares."""
    try:
        (definition,) = ast.parse(inspect.getsource(model)).body
    except OSError:  # it was made by `create_model`
        return {}
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for statements in pairwise(definition.body):
        match statements:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
    return found
