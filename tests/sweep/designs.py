"""The designs' modules of the sweep, and the specs that they draw."""

import importlib
import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

from phase23.designs.registry import DESIGNS
from phase23.results.result import plain
from phase23.running.streams import stream


@dataclass(frozen=True)
class Settings:
    """What a design's module supplies. It writes all but `draw` in capitals."""

    name: str
    draw: Callable
    invariances: Sequence[Callable] = ()
    trials: int = 4000  # of the tuned path, per scenario
    reference_trials: int = 400  # per scenario; 0 leaves the reference method out
    saved_trials: int = 2  # per scenario, for `analyze`
    # By how much a value from a theory may be off: a probability by this, a mean by this share.
    theory_error: float = 0.03
    quick: int = 2  # specs in `make test`, where a design may take two seconds
    weight: float = 1  # in `make validate`, 1 stands for 40 specs, which may take 30 seconds
    # In the retest of "met", 1 stands for 16 calibrations, which with their 200,000 fresh trials
    # per scenario may take 45 seconds. 0 says that the design's trials are too costly.
    met_weight: float = 1

    def spec(self, number):
        """Always the same for the same number."""
        drawn = plain(self.draw(stream(number, "sweep", self.name)))
        simulation = drawn.get("simulation", {}) | {"seed": number}
        return {"format": 1, "design": self.name} | drawn | {"simulation": simulation}


def swept_designs():
    """By name, the settings of each design that has a module."""
    paths = {name: f"{__package__}.{name}" for name in DESIGNS}
    return {
        name: _settings(name, importlib.import_module(path))
        for name, path in paths.items()
        if importlib.util.find_spec(path)
    }


def _settings(name, module):
    names = [field.name for field in fields(Settings)[2:] if hasattr(module, field.name.upper())]
    return Settings(name, module.draw, **{one: getattr(module, one.upper()) for one in names})
