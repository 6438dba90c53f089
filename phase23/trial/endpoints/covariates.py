"""Endpoints that are known at entry: where a spec may use them, and how much they explain."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from phase23.protocol.spec import Problem, unknown_endpoint
from phase23.protocol.wording import and_list
from phase23.trial.endpoints.endpoint import KINDS, Endpoint
from phase23.trial.parts import Part

if TYPE_CHECKING:
    from phase23.trial.scenario import Scenario


def covariate_problems(endpoint: Endpoint, endpoints: Mapping[str, Endpoint]) -> Iterator[Problem]:
    """Keys are within the endpoint's own."""
    if endpoint.is_baseline:
        yield from _baseline_problems(endpoint)
    elif endpoint.adjust and not endpoint.statistic.can_adjust:
        yield Problem(("adjust",), _way_out(endpoint))
    for index, name in enumerate(endpoint.adjust):
        key = ("adjust", index)
        yield from unknown_endpoint(key, name, endpoints)
        if name in endpoints and not endpoints[name].is_baseline:
            message = f"only what is known at entry can serve; if `{name}` is, give it"
            yield Problem(key, f"{message} `baseline: true`")
        if name in endpoint.adjust[:index]:
            yield Problem(key, f"`{name}` is listed twice")


def _baseline_problems(endpoint: Endpoint) -> Iterator[Problem]:
    if not endpoint.can_be_baseline:
        kinds = " or ".join(name for name, kind in KINDS.items() if kind.can_be_baseline)
        yield Problem(("baseline",), f"a baseline is {kinds}; for a factor, see `trial.strata`")
    stated = {
        "adjust": endpoint.adjust,
        "delay": endpoint.delay,
        "margin": endpoint.margin,
        "statistic": endpoint.own_statistic,
    }
    for key in (key for key, value in stated.items() if value):
        yield Problem((key,), "a baseline is known at entry, and is never tested; leave this out")


def _way_out(endpoint: Endpoint) -> str:
    kinds = [
        name
        for name, kind in KINDS.items()
        if (kind.adjusted_statistic or kind.default_statistic).can_adjust
    ]
    if endpoint.kind in kinds:
        return "this `statistic` takes no covariates; leave out the one or the other"
    return (
        f"it serves the types {and_list(kinds)}. Leave it out, or stratify the test by a factor "
        "with `trial.strata`"
    )


def latent_share(endpoint: Endpoint, scenario: "Scenario", part: Part) -> float:
    """What its covariates explain, linearly, of the variance of the normal behind an endpoint.

    Two values have the correlation Σ aₖ bₖ ρᵏ, by their `expansion` and Mehler's formula.
    """
    if not endpoint.adjust:
        return 0.0
    names = list(scenario.endpoints)
    own, rows = names.index(endpoint.name), [names.index(name) for name in endpoint.adjust]
    terms = np.array([scenario.endpoints[one].expansion(scenario, part) for one in endpoint.adjust])
    powers = scenario.correlation[np.ix_(rows, rows)][..., None] ** np.arange(1, len(terms.T) + 1)
    among = np.einsum("ak,bk,abk->ab", terms, terms, powers)
    np.fill_diagonal(among, 1)
    with_own = terms[:, 0] * scenario.correlation[own, rows]
    return float(with_own @ np.linalg.solve(among, with_own))


def explained_share(endpoint: Endpoint, scenario: "Scenario", part: Part) -> float:
    """The same of its value. For a rate with a binary covariate it is an approximation."""
    terms = endpoint.expansion(scenario, part)
    powers = latent_share(endpoint, scenario, part) ** np.arange(1, len(terms) + 1)
    return float(terms**2 @ powers)
