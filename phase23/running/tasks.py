"""Work that can be sent to another process."""

import traceback
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar, cast

Value = TypeVar("Value")
Value_co = TypeVar("Value_co", covariant=True)


class Task(Protocol[Value_co]):
    """It can run anywhere, and twice if a worker dies. It and its value are pickled."""

    def run(self) -> Value_co: ...


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """A task's error travels as data. So it is raised in its turn, whichever worker is quickest,
    and is never taken for a failure of the workers."""

    value: Value | None = None
    error: Exception | None = None

    def result(self) -> Value:
        if self.error:
            raise self.error
        return cast(Value, self.value)


def attempt(task: Task[Value]) -> Outcome[Value]:
    try:
        return Outcome(task.run())
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return Outcome(error=error)
