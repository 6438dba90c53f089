"""The truth about a score at several visits, and how it is drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from phase23.protocol.fields import Model
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints.endpoint import Value
from phase23.trial.endpoints.law import Course, Law
from phase23.trial.endpoints.normal import Sigma

if TYPE_CHECKING:
    from phase23.trial.samplers.population import Courses

_SINGULAR = 1e-6  # the least eigenvalue of a matrix of correlations

Correlation = Annotated[float, Field(gt=-1, lt=1)]


class Autoregressive(Model):
    ar1: Correlation
    """That of neighbouring visits. Two visits apart it is the square, and so on."""


class VisitMeans(Model):
    means: list[Value]
    """One for each visit."""

    def problems(self, key: Key, visits: int) -> Iterator[Problem]:
        if len(self.means) != visits:
            yield Problem(key, f"`means` needs one value for each of the {visits} visits")


class Visits(Model):
    means: list[Value]
    """One for each visit."""
    sigma: Sigma | list[Sigma]
    """The standard deviation at every visit, or at each."""
    correlation: Correlation | Autoregressive | list[list[Annotated[float, Field(ge=-1, le=1)]]]
    """Of a patient's visits: one for all pairs, {ar1: r}, or a matrix."""

    def problems(self, key: Key, visits: int) -> Iterator[Problem]:
        given = self.correlation
        yield from VisitMeans(means=self.means).problems(key, visits)
        if isinstance(self.sigma, list) and len(self.sigma) != visits:
            yield Problem(key, f"`sigma` needs one number, or one for each of the {visits} visits")
        if isinstance(given, list) and {len(given), *map(len, given)} != {visits}:
            yield Problem(key, f"`correlation` needs {visits} rows of {visits}, one for each visit")
            return
        matrix = self.correlations(visits)
        if not (np.array_equal(matrix, matrix.T) and (matrix.diagonal() == 1).all()):
            yield Problem(key, "`correlation` must be symmetric, with 1 on its diagonal")
        elif np.linalg.eigvalsh(matrix)[0] < _SINGULAR:
            yield Problem(
                key,
                "the visits' correlations cannot hold together: their matrix is not positive "
                "definite. Weaken them, or give {ar1: r}",
            )

    def correlations(self, visits: int) -> Floats:
        apart = np.abs(np.arange(visits)[:, None] - np.arange(visits))
        if isinstance(self.correlation, Autoregressive):
            return self.correlation.ar1 ** apart.astype(float)
        if isinstance(self.correlation, list):
            return np.array(self.correlation, float)
        return np.where(apart, self.correlation, 1.0)

    @property
    def covariance(self) -> Floats:
        sd = np.broadcast_to(self.sigma, len(self.means))
        return np.outer(sd, sd) * self.correlations(len(self.means))

    @property
    def correlation_words(self) -> str | float:
        given = self.correlation
        if isinstance(given, Autoregressive):
            return f"{given.ar1:g}, autoregressive"
        if isinstance(given, list):
            return "; ".join(", ".join(f"{one:g}" for one in row) for row in given)
        return given


@dataclass(frozen=True)
class VisitCourse(Course):
    """`value` and `observed` are of the last visit."""

    by_visit: Floats = field(kw_only=True)  # a real trial has NaN where a visit is not seen
    attended: Ints = field(kw_only=True)  # the visits up to the patient's last
    has_gaps: bool = False  # some patient has missed one of those


@dataclass(frozen=True)
class VisitLaw(Law):
    """An endpoint's noise is that of the last visit. The others are drawn given it."""

    means: Floats  # by cell and visit
    covariances: Floats  # by cell
    due: Floats  # by visit, from entry

    def values(self, cell: Ints, noise: Floats) -> Floats:
        sd = np.sqrt(self.covariances[:, -1, -1])
        return self.means[:, -1].take(cell) + sd.take(cell) * noise

    def course(self, courses: "Courses", name: str) -> VisitCourse:
        from phase23.trial.samplers.kernels.visits import visit_values

        noise = courses.noise
        # Cholesky's factor, from the last visit back.
        loadings = np.linalg.cholesky(self.covariances[:, ::-1, ::-1])[:, ::-1, ::-1].astype(
            float, "C"
        )
        earlier = noise.further_normals(name, len(self.due) - 1)
        by_visit = visit_values(
            courses.cell, self.means, loadings, earlier, noise.by_endpoint[name]
        )
        stays = sum(np.less(time, courses.lost_at).astype(np.int64) for time in self.due)
        attended = stays * courses.is_recorded(name)
        return VisitCourse(
            by_visit[..., -1],
            attended == len(self.due),
            float(self.means[0].mean()),
            by_visit=by_visit,
            attended=attended,
        )
