"""The strata within which a statistic compares the arms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phase23.stats.arrays import Array, Bools


class Strata(NamedTuple):
    """A kernel can take it. Any stratum may be empty, or lack an arm."""

    of_patient: NDArray[np.int32]  # by trial and patient, from 0
    number: int

    @classmethod
    def of(cls, of_patient: Array, number: int) -> "Strata":
        return cls(of_patient.astype(np.int32), number)

    @classmethod
    def single(cls, shape: tuple[int, ...]) -> "Strata":
        return cls(np.zeros(shape, np.int32), 1)

    def split_by(self, members: Bools) -> "Strata":
        """Those of the members come first."""
        return Strata(self.of_patient + np.int32(self.number) * ~members, 2 * self.number)
