"""What is known when a dose is chosen, for many trials at once. A real trial is a batch of one.

Doses are counted from 0.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.stats.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class ToxicityEvidence:
    treated: Ints  # by trial and dose
    toxic: Ints  # the toxicities seen so far
    current: Ints  # the dose of the last cohort
    recent: Floats  # the share of that cohort with a toxicity so far
    # By trial and patient, for those still at risk within the window; NO_DOSE and 0 for others.
    pending_dose: Ints
    pending_weight: Floats  # the share of the window that has passed

    @classmethod
    def of_counts(cls, treated: Ints, toxic: Ints, current: Ints, recent: Floats) -> Self:
        """With every outcome known."""
        nobody = (len(current), 0)
        return cls(treated, toxic, current, recent, np.empty(nobody, np.int64), np.empty(nobody))

    @classmethod
    def of_patients(cls, dose: Ints, toxic: Array, weight: Floats, doses: int, cohort: int) -> Self:
        """From arrays by trial and patient, in order of entry. A known outcome has the weight 1."""
        pending = weight < 1
        some = pending.any(axis=0)
        last = dose[:, -cohort:] == dose[:, -1:]
        return cls(
            by_dose(dose, np.ones(dose.shape), doses).astype(np.int64),
            by_dose(dose, toxic, doses).astype(np.int64),
            dose[:, -1],
            (toxic[:, -cohort:] * last).sum(axis=1) / last.sum(axis=1),
            np.where(pending, dose, NO_DOSE)[:, some],
            np.where(pending, weight, 0.0)[:, some],
        )

    def rows(self, chosen: Array | slice) -> "ToxicityEvidence":
        return ToxicityEvidence(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def complete(self) -> Ints:
        """The patients whose outcome is known."""
        if not self.pending_dose.size:
            return self.treated
        pending = by_dose(self.pending_dose, np.ones(self.pending_dose.shape), self.doses)
        return self.treated - pending.astype(np.int64)

    @property
    def effective(self) -> Floats:
        """The patients, each counted by the share of the window that has passed."""
        return self.complete + by_dose(self.pending_dose, self.pending_weight, self.doses)

    @property
    def doses(self) -> int:
        return self.treated.shape[1]

    def at_current(self, table: Array) -> Array:
        return table[np.arange(len(table)), self.current]


def by_dose(dose: Ints, values: Array, doses: int) -> Floats:
    """Sums over each trial's patients. Those at NO_DOSE are left out."""
    cells = (doses + 1) * np.arange(len(dose))[:, None] + dose - NO_DOSE
    sums = np.bincount(cells.ravel(), values.ravel(), len(dose) * (doses + 1))
    return sums.reshape(len(dose), doses + 1)[:, 1:].astype(float, copy=False)
