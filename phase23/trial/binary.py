"""What the Bayesian designs with a binary outcome share: priors, looks and delays."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from phase23.protocol.exhibits import Table
from phase23.protocol.fields import (
    Count,
    Increasing,
    Model,
    OpenProbability,
    Positive,
    Probability,
)
from phase23.protocol.spec import Key, Problem
from phase23.protocol.wording import and_list, time_span
from phase23.stats.arrays import Floats, Ints
from phase23.stats.response import BetaMixture, PointMasses, exchangeable, mean_and_sd

# Probabilities from small samples can equal a cutoff, and an outcome can fall due just as a patient
# enrols. Values this close count as equal, so that rounding does not decide.
TIE = 1e-9
MAX_HISTORY = 100_000

Shape = Annotated[float, Field(ge=0.001, le=10_000)]


class BetaPrior(Model):
    kind: Literal["beta"] = "beta"
    a: Shape = 1
    b: Shape = 1

    def distribution(self) -> BetaMixture:
        return BetaMixture((self.a,), (self.b,))

    def __str__(self) -> str:
        return f"Beta({self.a:g}, {self.b:g})"


class PointsPrior(Model):
    kind: Literal["points"]
    response: Annotated[list[OpenProbability], Field(min_length=1, max_length=100), Increasing]
    """The only values that the response rate can take."""
    weights: list[Positive] | None = None
    """Their prior probabilities, scaled to sum to 1; equal if left out."""

    @model_validator(mode="after")
    def _one_weight_a_point(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.response):
            raise ValueError("`weights` needs one item for each rate in `response`")
        return self

    def distribution(self) -> PointMasses:
        log_weights = np.log(self.weights or [1.0] * len(self.response))
        log_weights -= np.logaddexp.reduce(log_weights)
        return PointMasses(tuple(self.response), tuple(log_weights))

    def __str__(self) -> str:
        points = zip(self.response, np.exp(self.distribution().log_weights), strict=True)
        return and_list(f"{rate:g} with probability {weight:.3g}" for rate, weight in points)


class History(Model):
    successes: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1, max_length=100)]
    """In each earlier study."""
    patients: list[Count]
    """In each earlier study."""

    @model_validator(mode="after")
    def _studies_add_up(self) -> Self:
        if len(self.successes) != len(self.patients):
            raise ValueError("`successes` and `patients` each need one item a study")
        if any(count > size for count, size in zip(self.successes, self.patients, strict=True)):
            raise ValueError("a study cannot have more successes than patients")
        if sum(self.patients) > MAX_HISTORY:
            raise ValueError(f"the studies may hold at most {MAX_HISTORY:,} patients")
        return self


class DiscountedPrior(History):
    kind: Literal["discounted"]
    weight: Probability
    """What an earlier patient counts for: 0 ignores the studies, and 1 pools them."""
    a: Shape = 1
    """With `b`, the beta prior before the earlier studies."""
    b: Shape = 1

    def distribution(self) -> BetaMixture:
        successes, failures = sum(self.successes), sum(self.patients) - sum(self.successes)
        return BetaMixture((self.a + self.weight * successes,), (self.b + self.weight * failures,))

    def __str__(self) -> str:
        beta = self.distribution()
        return (
            f"Beta({beta.a[0]:g}, {beta.b[0]:g}), which counts {sum(self.successes)} successes in "
            f"{sum(self.patients)} earlier patients at a weight of {self.weight:g}"
        )


class HierarchicalPrior(History):
    kind: Literal["hierarchical"]
    shapes: Annotated[list[Shape], Field(min_length=2, max_length=40), Increasing] = [*range(1, 11)]
    """The studies' rates are Beta(a, b), and a and b each take these values with equal chance."""

    def distribution(self) -> BetaMixture:
        return exchangeable(self.shapes, self.successes, self.patients)

    def estimates(self) -> Iterator[tuple[float, float]]:
        """The posterior mean and standard deviation of each earlier study's rate."""
        for study, data in enumerate(zip(self.patients, self.successes, strict=True)):
            others = (np.delete(each, study).tolist() for each in (self.successes, self.patients))
            yield mean_and_sd(exchangeable(self.shapes, *others), *data)

    def table(self, title: str) -> Table:
        studies = zip(self.successes, self.patients, self.estimates(), strict=True)
        rows = [
            (str(study), successes, patients, successes / patients, *estimate)
            for study, (successes, patients, estimate) in enumerate(studies, 1)
        ]
        return Table(
            title,
            ("Study", "Successes", "Patients", "Observed", "Estimate", "SD"),
            [*rows, ("This trial", None, None, None, *mean_and_sd(self.distribution()))],
            (None, 0, 0, 3, 3, 3),
            "Estimate and SD are of the posterior of each study's rate, and of this trial's prior.",
        )

    def __str__(self) -> str:
        return (
            f"that of a hierarchical beta-binomial model over {len(self.patients)} earlier "
            "studies, in which each parameter of the beta distribution is equally likely to be "
            f"any of {and_list(f'{shape:g}' for shape in self.shapes)}"
        )


def _shapes_alone_mean_beta(prior: object) -> object:
    if isinstance(prior, dict) and prior.keys() <= {"a", "b"}:
        return {"kind": "beta", **prior}
    return prior


Prior = Annotated[
    BetaPrior | PointsPrior | DiscountedPrior | HierarchicalPrior,
    Field(discriminator="kind"),
    BeforeValidator(_shapes_alone_mean_beta),
]


def prior_notes(prior: Prior, key: Key) -> Iterator[Problem]:
    if isinstance(prior, HierarchicalPrior):
        least = prior.shapes[0] / (prior.shapes[0] + prior.shapes[-1])
        pooled = sum(prior.successes) / sum(prior.patients)
        if not least < pooled < 1 - least:
            yield Problem(
                key,
                f"`shapes` allows mean rates from {least:.3g} to {1 - least:.3g}, but the studies "
                f"show {pooled:.3g}; give it a wider range",
            )


class RegularLooks(Model):
    every: Count
    """Patients enrolled from one look to the next."""
    first: Count | None = Field(None, alias="from")
    """Patients enrolled at the first look; `every` if left out."""


Looks = Annotated[list[Count], Increasing] | RegularLooks


def look_sizes(looks: Looks, patients: int) -> Sequence[int]:
    """The numbers enrolled at the interim looks of a trial of this size."""
    if isinstance(looks, RegularLooks):
        return range(looks.first or looks.every, patients, looks.every)
    return looks


def look_problems(looks: Looks, patients: int) -> Iterator[Problem]:
    if isinstance(looks, list) and looks and looks[-1] >= patients:
        yield Problem(("trial", "looks"), f"interim looks must come before patient {patients}")


def looks_in_words(sizes: Sequence[int]) -> str:
    """The end of a sentence that begins "A look takes place"."""
    if isinstance(sizes, range) and len(sizes) > 4:
        sizes_in_words = f"{sizes[0]}, {sizes[1]}, {sizes[2]} and so on to {sizes[-1]}"
    else:
        sizes_in_words = and_list(map(str, sizes))
    return f"when the number enrolled reaches {sizes_in_words}"


def delay_in_words(delay: float, time_unit: str | None) -> str:
    return f"An outcome is known {time_span(delay, time_unit)} after the patient's entry."


def known_at(entry: Floats, enrolled: int, delay: float) -> Ints:
    """How many outcomes are known as patient `enrolled` enters. The last axis is the patient."""
    so_far = entry[..., :enrolled]
    return np.count_nonzero(so_far + delay <= so_far[..., -1:] + TIE, axis=-1)


def nearby_rates(rate: float) -> tuple[float, float]:
    """From half the odds to twice the odds: by so much may a planning value be off."""
    low, high = (float(f"{rate * by / (1 - rate + rate * by):.3g}") for by in (0.5, 2))
    return min(low, rate), max(high, rate)
