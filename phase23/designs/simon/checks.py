"""The checks of a spec that span its keys."""

from collections.abc import Iterator

from phase23.designs.simon.enumeration import TwoStage
from phase23.protocol.spec import Problem


def problems(design: TwoStage) -> Iterator[Problem]:
    n1, r1, n, r = design
    if n1 >= n:
        yield Problem(("parameters", "n1"), f"stage 1 must have fewer patients than n = {n}")
    if r1 >= n1:
        yield Problem(("parameters", "r1"), f"must be below n1 = {n1}, or no trial would go on")
    if not r1 <= r < n:
        yield Problem(("parameters", "r"), f"must be at least r1 = {r1} and below n = {n}")
