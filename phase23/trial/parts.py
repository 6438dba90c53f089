"""The parts of a population in which the truth may differ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """Patients who have one law on each arm. An endpoint hands it on, and never looks into it."""

    in_subgroup: bool = False

    @property
    def words(self) -> str:
        return " in the subgroup" if self.in_subgroup else " outside the subgroup"
