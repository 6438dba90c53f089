"""What the report is told about one result: its words, example trials and figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from phase23.output.report.wording import Wording
from phase23.protocol.data import ExampleTrial
from phase23.protocol.exhibits import Figure
from phase23.results.result import Result


@dataclass(frozen=True)
class Study:
    location: str  # empty for a result that was not read from a folder
    result: Result
    words: Wording
    examples: Mapping[str, Sequence[ExampleTrial]]
    power_curves: Sequence[Figure]
    figures: Sequence[Figure]  # the design's own
