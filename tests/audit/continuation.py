"""A trial's patients at an interim look, and many ways in which it goes on to its last look."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tests.audit.draft import PREVALENCE


@dataclass(frozen=True)
class Patients:
    """By continuation and patient, on the tested endpoint."""

    arm: np.ndarray
    inside: np.ndarray
    level: np.ndarray  # of the strata, from 0
    entry: np.ndarray
    wait: np.ndarray  # from entry until the outcome, the event or the censoring
    is_seen: np.ndarray  # the wait ends with an outcome or an event
    value: np.ndarray

    @property
    def stratum(self):
        """Of the full population's test."""
        return self.inside + 2 * self.level

    @property
    def known_at(self):
        """A hair early, so that rounding leaves no outcome out of the look that it completes."""
        return np.where(self.is_seen, self.entry + self.wait - 1e-9, np.inf)


def patients_of(draft, columns):
    """One row, from a saved trial's columns."""
    endpoint, outcome = draft.endpoints["tested"], columns["tested"]
    entry = columns["entry" if draft.has_clock else "stage"]
    wait, is_seen = np.full(len(entry), float(endpoint.delay)), ~np.isnan(outcome)
    if endpoint.kind == "survival":
        wait, is_seen = outcome, columns["tested_event"] == 1
    inside = columns.get("marker", np.zeros(len(entry))) == 1
    level = columns.get("risk", np.ones(len(entry))).astype(int) - 1
    parts = columns["arm"].astype(int), inside, level, entry, wait, is_seen, np.nan_to_num(outcome)
    return Patients(*(part[None] for part in parts))


def score(draft, patients, arm, among, date):
    """The score for a benefit of an arm beyond the margin, and its variance, over the levels."""
    levels = (among & (patients.level == level) for level in range(1 + draft.has_strata))
    return sum(_stratum_score(draft, patients, arm, own, date) for own in levels)


def _stratum_score(draft, patients, arm, among, date):
    is_treated = patients.arm == arm
    among = among & (is_treated | (patients.arm == 0))
    endpoint, margin = draft.endpoints["tested"], draft.beyond_margin("tested", 0)
    date = np.reshape(date, (-1, 1))
    if endpoint.kind == "survival":
        excess, variance = _cox_score(patients, is_treated, among, date, margin)
        return np.array([-endpoint.sign * excess, variance])
    known = among & (patients.known_at <= date)
    sides = known & ~is_treated, known & is_treated
    n0, n1 = (np.maximum(side.sum(axis=1), 1e-9) for side in sides)
    m0, m1 = (
        (patients.value * side).sum(axis=1) / n for side, n in zip(sides, (n0, n1), strict=True)
    )
    if endpoint.kind == "binary":  # at Dunnett and Gent's rates under the margin
        p0 = (n0 * m0 + n1 * (m1 - margin)) / (n0 + n1)
        p0, p1 = np.clip([p0, p0 + margin], 0.005, 0.995)
        spread = p0 * (1 - p0) / n0 + p1 * (1 - p1) / n1
    elif endpoint.sigma:
        spread = endpoint.sigma**2 * (1 / n0 + 1 / n1)
    else:
        scatter = (patients.value**2 * known).sum(axis=1) - n0 * m0**2 - n1 * m1**2
        df = np.maximum(n0 + n1 - 2, 1)
        spread = np.maximum(scatter, 0) / df * (1 / n0 + 1 / n1)
        spread += ((m1 - m0 - margin) ** 2 + spread) / (2 * df)  # from t to its normal quantile
    weight = n0 * n1 / (n0 + n1)
    return np.array([endpoint.sign * weight * (m1 - m0 - margin), weight**2 * spread])


def _cox_score(patients, is_treated, among, date, ratio):
    """The arm's events beyond those expected at this hazard ratio, and their variance."""
    among = among & (patients.entry <= date)
    time = np.where(among, np.minimum(patients.wait, date - patients.entry), -1)
    order = np.argsort(-time, axis=1)
    treated, present, event = (
        np.take_along_axis(np.broadcast_to(flags, time.shape), order, axis=1)
        for flags in (is_treated & among, among, among & (patients.known_at <= date))
    )
    risk = ratio * treated.cumsum(axis=1)
    share = risk / np.maximum(risk + (present & ~treated).cumsum(axis=1), 1e-9)
    return (event * (treated - share)).sum(axis=1), (event * share * (1 - share)).sum(axis=1)


def _cox_ratio(patients, arm, among, cut):
    ratio, compared = 1, among & np.isin(patients.arm, (0, arm))
    for _ in range(4):  # of Newton's method
        sums = _cox_score(patients, patients.arm == arm, compared, np.array([[cut]]), ratio)
        ratio *= math.exp(np.divide(*sums).item())
    return ratio


def observed_laws(draft, patients, cut):
    """By stratum and arm, the mean, rate or hazard seen so far."""
    endpoint, known = draft.endpoints["tested"], patients.known_at <= cut
    laws = np.ones((4, draft.arms + 1))
    for row in np.unique(patients.stratum):
        stratum = patients.stratum == row
        for arm in range(draft.arms + 1):
            cell = stratum & (patients.arm == arm)
            if endpoint.kind != "survival":
                law = patients.value[cell & known].mean()
            elif arm == 0:
                exposure = np.minimum(patients.wait, cut - patients.entry).clip(0)
                law = (cell & known).sum() / exposure[cell].sum()
            else:
                law = laws[row, 0] * _cox_ratio(patients, arm, stratum, cut)
            laws[row, arm] = law
    return laws


def observed_sigma(draft, patients, cut, laws, among):
    """Within the groups and strata of one comparison."""
    if known := draft.endpoints["tested"].sigma:
        return known
    among = among & (patients.known_at <= cut)
    centres = laws[patients.stratum, patients.arm][among]
    return (patients.value[among] - centres).std(ddof=len(np.unique(centres)))


def at_benefit(draft, laws, benefit):
    """The control as it is, and every arm at this benefit."""
    effect, laws = draft.beyond_margin("tested", benefit), laws.copy()
    is_ratio = draft.endpoints["tested"].kind == "survival"
    laws[:, 1:] = laws[:, :1] * effect if is_ratio else laws[:, :1] + effect
    return laws


def _by_group(draft, key):
    given = draft.losses.get(key, 0)
    if isinstance(given, dict):
        return np.array([given["control"], *given["experimental"]])
    return np.full(draft.arms + 1, float(given))


def with_entrants(draft, patients, cut, count, arms, is_enriched, copies, rng):
    """Those enrolled by the cut, and so many more, who are randomized in blocks."""
    rate = draft.rate * (PREVALENCE if is_enriched else 1)
    seen = patients.inside[patients.entry <= cut].mean()  # the trend includes the mix so far
    block = [0] * round(2 / min(draft.allocation, 1)) + arms * round(2 * max(draft.allocation, 1))
    shape, blocks = (copies, count), np.tile(block, (copies, count // len(block) + 1, 1))
    later = Patients(
        arm=rng.permuted(blocks, axis=2).reshape(copies, -1)[:, :count],
        inside=rng.random(shape) < (1 if is_enriched else seen),
        level=(rng.random(shape) < patients.level[patients.entry <= cut].mean()).astype(int),
        entry=cut + rng.exponential(1 / rate, shape).cumsum(axis=1),
        wait=np.full(shape, np.inf),
        is_seen=np.zeros(shape, bool),
        value=np.zeros(shape),
    )
    enrolled = patients.entry[0] <= cut
    return Patients(
        *(
            np.hstack([old[:, enrolled].repeat(copies, axis=0), new])
            for old, new in zip(vars(patients).values(), vars(later).values(), strict=True)
        )
    )


def followed_up(draft, patients, cut, laws, sigma, rng):
    """With all that was not known at the cut drawn anew. Survival is exponential."""
    endpoint, shape = draft.endpoints["tested"], patients.arm.shape
    is_pending = (patients.known_at > cut) & (patients.entry + patients.wait > cut - 1e-9)
    if not draft.has_clock:
        is_pending = patients.entry > cut
    law = laws[patients.stratum, patients.arm]
    hazard = np.maximum(_by_group(draft, "dropout_hazard"), 1e-12)[patients.arm]
    stay, value = rng.standard_exponential(shape) / hazard, patients.value
    if endpoint.kind == "survival":
        life = rng.standard_exponential(shape) / law
        wait, is_seen = (cut - patients.entry).clip(0) + np.minimum(life, stay), life < stay
    else:
        wait = np.full(shape, float(endpoint.delay))
        is_seen = (stay > wait) & (rng.random(shape) >= _by_group(draft, "missing")[patients.arm])
        value = rng.random(shape) < law if endpoint.kind == "binary" else rng.normal(law, sigma)
    drawn = {"wait": wait, "is_seen": is_seen, "value": value}
    return replace(
        patients,
        **{key: np.where(is_pending, new, getattr(patients, key)) for key, new in drawn.items()},
    )


def date_of_count(patients, count, among):
    """Or the date of the last outcome, where the count never comes."""
    dates = np.where(among, patients.known_at, np.inf)
    place = min(count, dates.shape[1]) - 1
    last = np.where(np.isfinite(dates), dates, 0).max(axis=1)
    return np.minimum(np.partition(dates, place, axis=1)[:, place], last)
