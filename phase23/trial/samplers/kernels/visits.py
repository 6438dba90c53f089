"""Patients who are seen at several visits. Arrays go by trial and patient, and then by visit."""

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints


@kernel
def visit_values(
    cell: Ints, means: Floats, loadings: Floats, earlier: Floats, last: Floats
) -> Floats:
    """From the independent noise of the `earlier` visits and of the `last`.

    By cell, `loadings` are upper triangular.
    """
    visits = means.shape[1]
    values = np.empty((*cell.shape, visits))
    for trial in range(cell.shape[0]):
        for patient in range(cell.shape[1]):
            own = np.uint64(cell[trial, patient])
            for visit in range(visits):
                value = means[own, visit] + loadings[own, visit, visits - 1] * last[trial, patient]
                for other in range(visit, visits - 1):
                    value += loadings[own, visit, other] * earlier[trial, patient, other]
                values[trial, patient, visit] = value
    return values


@kernel
def visits_seen(entry: Floats, attended: Ints, included: Bools, due: Floats, cut: Floats) -> Ints:
    """How many of the visits that each patient attends are due by the cut."""
    seen = np.zeros(entry.shape, np.int64)
    for trial in range(len(cut)):
        for time in due:
            for patient in range(entry.shape[1]):
                seen[trial, patient] += entry[trial, patient] + time <= cut[trial]
        for patient in range(entry.shape[1]):
            most = attended[trial, patient] * included[trial, patient]
            seen[trial, patient] = min(seen[trial, patient], most)
    return seen


@kernel
def visit_counts(group: Ints, seen: Ints, is_over: Bools, groups: int, visits: int) -> Ints:
    """Who has each visit: by whether their time `is_over`, visit, group and trial."""
    counts = np.zeros((len(group), groups, visits + 1, 2), np.int64)
    for trial in range(len(group)):
        for patient in range(group.shape[1]):
            own, over = group[trial, patient], int(is_over[trial, patient])
            counts[trial, own, seen[trial, patient], over] += 1
        for own in range(groups):
            for visit in range(visits - 1, 0, -1):
                for over in range(2):
                    counts[trial, own, visit, over] += counts[trial, own, visit + 1, over]
    return counts.T[:, 1:]
