"""The fixed trial against which a single-arm design with a binary outcome is measured."""

import numpy as np

from phase23.protocol.synopsis import Benchmark

_MOST_PATIENTS = 2000
_TIE = 1e-9  # the relative difference within which two probabilities are equal


def single_stage_benchmark(
    null: float, alternative: float, type_i_error: float, power: float
) -> Benchmark | None:
    """The smallest exact binomial test that does as well at these two response rates."""
    from scipy.stats import binom  # slow to load

    patients = np.arange(1, _MOST_PATIENTS + 1)
    bounds = binom.isf(type_i_error * (1 + _TIE), patients, null)
    enough = patients[binom.sf(bounds, patients, alternative) >= power * (1 - _TIE)]
    label = "the smallest single-stage trial with no larger error rates"
    return Benchmark(label, "patients", int(enough[0])) if len(enough) else None
