"""Where each node lies in the model's arrays, and the sums over them that all samplers need."""

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import NO_PARENT, SufficientData, Tree
from phase23.stats.arrays import Floats


@kernel(inline=True, borrow=True)
def cell_of(tree: Tree, arm: int, state: int) -> int:
    return arm * tree.states + state


@kernel(inline=True, borrow=True)
def first_share(tree: Tree) -> int:
    """The node after the last cell."""
    return 2 * tree.states


@kernel(inline=True, borrow=True)
def share_of(tree: Tree, arm: int, state: int) -> int:
    return first_share(tree) + arm * (tree.states - 1) + state - 1


@kernel(inline=True, borrow=True)
def first_effect(tree: Tree) -> int:
    """The node after the last share."""
    return 4 * tree.states - 2


@kernel(inline=True, borrow=True)
def is_fixed(tree: Tree, node: int) -> bool:
    """Whether a node is a share of a π that the model takes as known."""
    return 0 <= node - first_share(tree) < len(tree.fixed_pi)


@kernel(inline=True, borrow=True)
def has_covariate(tree: Tree, stratum: int, effect: int) -> bool:
    return (stratum >> (effect - first_effect(tree))) & 1 == 1


@kernel(inline=True, borrow=True)
def descends(tree: Tree, cell: int, ancestor: int) -> bool:
    """Whether a cell is the ancestor itself or lies below it."""
    while cell not in (ancestor, NO_PARENT):
        cell = tree.parent[cell]
    return cell == ancestor


@kernel(borrow=True)
def count_below(tree: Tree, tally: SufficientData, node: int) -> float:
    """The count of a node together with those of its descendants."""
    count = tally.counts[node]
    for cell in range(node + 1, first_share(tree)):
        if descends(tree, cell, node):
            count += tally.counts[cell]
    return count


@kernel(inline=True, borrow=True)
def stratum_risk(tree: Tree, values: Floats, stratum: int) -> float:
    """β^X."""
    risk = 1.0
    for effect in range(first_effect(tree), len(values)):
        if has_covariate(tree, stratum, effect):
            risk *= values[effect]
    return risk


@kernel(inline=True, borrow=True)
def weigh_exposure(tree: Tree, tally: SufficientData, values: Floats, weighted: Floats) -> None:
    """Each cell's exposure, with every stratum weighted by its β^X."""
    for cell in range(first_share(tree)):
        weighted[cell] = tally.exposure[cell, 0]
    for stratum in range(1, tally.exposure.shape[1]):
        risk = stratum_risk(tree, values, stratum)
        for cell in range(first_share(tree)):
            weighted[cell] += risk * tally.exposure[cell, stratum]


@kernel(inline=True, borrow=True)
def hazard_with(tree: Tree, tally: SufficientData, values: Floats, effect: int) -> float:
    """The cumulative hazard of the patients who have a covariate, but for its own effect."""
    hazard = 0.0
    for stratum in range(tally.exposure.shape[1]):
        if has_covariate(tree, stratum, effect):
            risk = 1.0
            for other in range(first_effect(tree), len(values)):
                if other != effect and has_covariate(tree, stratum, other):
                    risk *= values[other]
            for cell in range(first_share(tree)):
                hazard += risk * values[cell] * tally.exposure[cell, stratum]
    return hazard


@kernel
def empty_tally(tree: Tree) -> SufficientData:
    nodes = len(tree.shape)
    return SufficientData(
        np.zeros(nodes), np.zeros((first_share(tree), 1 << (nodes - first_effect(tree))))
    )


@kernel(inline=True, borrow=True)
def copy_tally(source: SufficientData, target: SufficientData) -> None:
    for node in range(len(source.counts)):
        target.counts[node] = source.counts[node]
    for cell in range(source.exposure.shape[0]):
        for stratum in range(source.exposure.shape[1]):
            target.exposure[cell, stratum] = source.exposure[cell, stratum]


@kernel(inline=True, borrow=True)
def add_to_cell(
    tree: Tree, tally: SufficientData, cell: int, stratum: int, deaths: float, exposure: float
) -> None:
    tally.counts[cell] += deaths
    tally.exposure[cell, stratum] += exposure
    for effect in range(first_effect(tree), len(tally.counts)):
        if has_covariate(tree, stratum, effect):
            tally.counts[effect] += deaths
