"""A sort for use within kernels, which compiles and runs faster than numba's own."""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats, Ints


@kernel
def sort_order(values: Floats) -> Ints:
    """An argsort of times, in linear time where they are spread as survival times are."""
    size = len(values)
    total, finite = 0.0, 0
    for value in values:
        if value < math.inf:
            total += value
            finite += 1
    mean = total / finite if total > 0 else 1.0
    # x / (x + mean) spreads such times nearly evenly over the buckets.
    buckets = np.empty(size, np.int64)
    starts = np.zeros(2 * size + 2, np.int64)
    for index in range(size):
        buckets[index] = int(2 * size * (1 - mean / (values[index] + mean)))
    for bucket in buckets:
        starts[bucket + 1] += 1
    for index in range(2 * size):
        starts[index + 1] += starts[index]
    order = np.empty(size, np.int64)
    for index in range(size):
        order[starts[buckets[index]]] = index
        starts[buckets[index]] += 1
    _finish_sort(values, order)
    return order


@kernel
def _finish_sort(values: Floats, order: Ints) -> None:
    """Insertion sort, which is quick on an order that is nearly right."""
    for index in range(1, len(order)):
        item, place = order[index], index
        while place > 0 and values[order[place - 1]] > values[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item
