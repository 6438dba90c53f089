"""The errors that phase23 raises on purpose. Each message is written for the user."""


class Phase23Error(Exception):
    """The base of all of them."""


class InputError(Phase23Error, ValueError):
    """A spec, data file, stored result or option cannot be used. The command exits 2."""


class RunError(Phase23Error, RuntimeError):
    """The input was sound, but the run could not finish. The command exits 1."""


class UnsavedError(RunError):
    """The run finished, but its files could not be written. `result` holds what it found."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result = result


class TrialError(RunError):
    """One trial could not be run. `trial` counts from 0."""

    def __init__(self, reason: str, trial: int) -> None:
        super().__init__(reason, trial)
        self.reason, self.trial = reason, trial

    def after(self, trials: int) -> "TrialError":
        """Counted among all trials, of which this many came before its batch."""
        return TrialError(self.reason, self.trial + trials)

    def __str__(self) -> str:
        return self.reason
