"""A value that many tasks need. It is pickled once, and each worker unpickles it once."""

import pickle
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import cloudpickle

Value = TypeVar("Value")


class Shared(Generic[Value]):
    """The value must not change."""

    def __init__(self, value: Value) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self._bytes,)

    @cached_property
    def _bytes(self) -> bytes:
        return cloudpickle.dumps(self.value)


@lru_cache(maxsize=16)
def _from_bytes(pickled: bytes) -> Shared[Any]:
    return Shared(pickle.loads(pickled))
