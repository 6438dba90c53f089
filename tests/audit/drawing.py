"""Trials in which every two options meet that can. A trial is an option for each feature."""

import itertools
import random
from typing import NamedTuple

from tests.audit.features import FEATURES, REFUSED, options_in

TRIALS = 210
SEED = 23


def _clause(need):
    """Options by feature, of which a trial must have at least one."""
    return {feature: options_in(feature, given) for feature, given in need.items()}


def _without(options):
    return {feature: frozenset(FEATURES[feature]) - some for feature, some in options.items()}


MEANING = [
    _clause(need) | _without({feature: {name}})
    for feature, options in FEATURES.items()
    for name, option in options.items()
    for need in option.needs
]
ACCEPTANCE = [_without(_clause(pair)) for pair in REFUSED]


def _narrowed(open_options, clauses):
    """What the clauses leave open; None if one of them cannot be met."""
    open_options, has_changed = dict(open_options), True
    while has_changed:
        has_changed = False
        for clause in clauses:
            ways = [feature for feature, some in clause.items() if some & open_options[feature]]
            if not ways:
                return None
            if len(ways) == 1 and not open_options[ways[0]] <= clause[ways[0]]:
                open_options[ways[0]] &= clause[ways[0]]
                has_changed = True
    return open_options


def _completed(open_options, clauses, order, rank):
    """By backtracking. `rank` orders a feature's options, given those that are settled."""
    if (open_options := _narrowed(open_options, clauses)) is None:
        return None
    settled = {feature: min(some) for feature, some in open_options.items() if len(some) == 1}
    feature = next((one for one in order if one not in settled), None)
    if feature is None:
        return settled
    for name in rank(feature, settled):
        if name in open_options[feature]:
            narrower = open_options | {feature: frozenset([name])}
            if found := _completed(narrower, clauses, order, rank):
                return found
    return None


def _plain_first(feature, settled):
    return FEATURES[feature]


def trial_with(options, clauses=(*MEANING, *ACCEPTANCE), order=FEATURES, rank=_plain_first):
    """One that has these options, if any can."""
    given = {feature: frozenset([name]) for feature, name in options}
    everything = {feature: frozenset(names) for feature, names in FEATURES.items()}
    return _completed(everything | given, clauses, order, rank)


def pairs_in(trial):
    return itertools.combinations([(feature, trial[feature]) for feature in FEATURES], 2)


def every_pair():
    for one, other in itertools.combinations(FEATURES, 2):
        for first, second in itertools.product(FEATURES[one], FEATURES[other]):
            yield (one, first), (other, second)


def refused_trials(pair):
    """For each two options of an entry of REFUSED, a trial with as little else wrong as can be."""
    sides = [[(feature, name) for name in some] for feature, some in _clause(pair).items()]
    others = [clause for clause in ACCEPTANCE if clause != _without(_clause(pair))]
    for options in itertools.product(*(sorted(side) for side in sides)):
        yield trial_with(options, MEANING + others) or trial_with(options, MEANING)


def light_trial(rng):
    """Mostly plain. Many rules together make a test conservative, which can hide a fault."""

    def rank(feature, settled):
        plain, *others = FEATURES[feature]
        rng.shuffle(others)
        return (
            [plain, *others]
            if rng.random() < 1 / len(FEATURES[feature]) + 0.35
            else [*others, plain]
        )

    return trial_with((), order=rng.sample(list(FEATURES), len(FEATURES)), rank=rank)


class Drawing(NamedTuple):
    trials: list[dict]
    met: set  # pairs of options
    refused: list  # pairs that no trial can have which the product accepts
    meaningless: list


def drawing():
    """Greedily, each trial with as many new pairs as it can take; and then light ones."""
    rng, found = random.Random(SEED), Drawing([], set(), [], [])

    def rank(feature, settled):
        def gain(name):
            here = (feature, name)
            return sum({(here, one), (one, here)}.isdisjoint(found.met) for one in settled.items())

        return sorted(FEATURES[feature], key=lambda name: (-gain(name), rng.random()))

    pairs = list(every_pair())
    rng.shuffle(pairs)
    for pair in pairs:
        if pair in found.met:
            continue
        if trial_with(pair):
            order = rng.sample(list(FEATURES), len(FEATURES))
            found.trials.append(trial_with(pair, order=order, rank=rank))
            found.met.update(pairs_in(found.trials[-1]))
        elif trial_with(pair, MEANING):
            found.refused.append(pair)
        else:
            found.meaningless.append(pair)
    found.trials.extend(light_trial(rng) for _ in range(TRIALS - len(found.trials)))
    return found
