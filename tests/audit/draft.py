"""A trial while its features are added, and the spec that comes of it.

Its looks are `choice` and `final`, and `before` and `after` the choice if a feature uses them.
A blinded `review` comes before them all.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

SHARES = {
    "review": 0.2,
    "before": 0.25,
    "choice": 0.4,
    "after": 0.7,
    "final": 1,
}  # of the last look's count
MONTHS = 30  # in which every arm would get the last look's count of patients
SURVIVAL_LAG = 6  # months by which events trail the patients
SIGMA = 2
PREVALENCE = 0.4
BASELINES = {"normal": {"mean": 50, "sigma": 10}, "binary": 0.3}  # each named for its type
VISITS = (1, 3)  # of a normal endpoint that is repeated
CUTS = (9, 10, 11.5, 13)  # between the levels, on the scale of a logistic variable with that mean
EXPOSURE = 3  # of a count
STRATA = {"1": 0.6, "2": 0.4}  # the shares of the levels of `risk`


@dataclass
class Endpoint:
    kind: str
    sigma: float | None = None
    sign: int = 1  # of a benefit: in the mean, the rate or the time
    statistic: str | dict | None = None
    margin: float = 0  # in standard errors of the last look
    delay: float = 0
    is_repeated: bool = False
    is_adjusted: bool = False  # for a normal and a binary baseline
    is_graded: bool = False  # a normal endpoint is seen as one of five levels
    on_ratio: bool = False  # a binary one is on the risk ratio
    counted_in: str | None = None  # a normal one is a count of events, with looks at this unit

    @property
    def estimate(self):
        if self.kind == "survival":
            return "hazard_ratio"
        if self.counted_in:
            return "rate_ratio"
        return "odds_ratio" if self.is_graded else "risk_ratio" if self.on_ratio else "difference"

    @property
    def lag(self):
        return SURVIVAL_LAG if self.kind == "survival" else self.delay

    @property
    def unit(self):
        return "events" if self.kind == "survival" else self.counted_in or "outcomes"


@dataclass
class Draft:
    """Endpoints are named for their role: `tested`, `early` and `second`."""

    alpha: float
    endpoints: dict[str, Endpoint] = field(default_factory=dict)
    arms: int = 1
    kept: int = 1  # the most arms that go on after the choice
    allocation: float = 1
    has_subgroup: bool = False
    has_strata: bool = False
    has_clock: bool = True
    is_capped: bool = False
    decision_lag: float = 0
    is_two_sided: bool = False  # both sides together then spend `alpha`
    per: str = "trial"
    counted_on: str = "tested"  # by the looks up to the choice
    timed: tuple[str, ...] = ()  # the looks that fall at a time
    gate: str = "choice"  # the look of `require`
    bounded: tuple[str, ...] = ("final",)  # the looks with an efficacy bound
    family: str = "ld_pocock"
    rules: dict[str, dict] = field(default_factory=lambda: {"choice": {}, "final": {}})
    test: dict = field(default_factory=dict)
    losses: dict = field(default_factory=dict)

    def look(self, name):
        return self.rules.setdefault(name, {})

    @property
    def read(self):
        """The endpoint that the rules read."""
        return "early" if "early" in self.endpoints else "tested"

    # Sizes

    @property
    def controls(self):
        """The control's count at the last look: enough for normal theory in each stage."""
        kinds = {one.kind for one in self.endpoints.values()}
        harmonic = 160 if "binary" in kinds else 100 if "survival" in kinds else 60
        if self.endpoints["tested"].counted_in:
            harmonic = 260
        if self.has_subgroup or self.has_strata:
            harmonic *= 1.5
        return harmonic * (1 + 1 / self.allocation) / 2

    def groups(self, arms):
        return 1 + arms * self.allocation

    @property
    def rate(self):
        return round(self.controls * self.groups(self.arms) / MONTHS, 1)

    def count(self, look, factor=1.0):
        arms = self.arms if look in ("review", "before", "choice") else self.kept
        groups = {"trial": self.groups(arms), "control": 1, "arm": self.allocation}[self.per]
        return round(factor * SHARES[look] * self.controls * groups)

    @property
    def cohort(self):
        """About so many patients are enrolled by the choice."""
        lag = self.endpoints[self.counted_on].lag
        return round(self.rate * (SHARES["choice"] * MONTHS + lag))

    def patients(self, factor=1.0):
        """Enough for so many times the last look's count, with some lost."""
        dropped = self.cohort * (1 - self.groups(self.kept) / self.groups(self.arms))
        return round(1.35 * factor * self.controls * self.groups(self.kept) + dropped)

    # Effects

    def control(self, name, inside=False):
        """A mean, a rate or a median. The subgroup is strongly prognostic."""
        endpoint = self.endpoints[name]
        if endpoint.kind == "binary":
            return (0.25 if endpoint.sign > 0 else 0.35) + 0.3 * inside
        return {"normal": (10, 13), "survival": (5, 2)}[endpoint.kind][inside]

    def control_in(self, name, inside, level):
        """The second stratum is half as prognostic as the subgroup."""
        return (
            self.control(name, inside) + level * (self.control(name, True) - self.control(name)) / 2
        )

    def by_stratum(self, value):
        """Of a function of the level, from 0."""
        return (
            {one: value(level) for level, one in enumerate(STRATA)} if self.has_strata else value(0)
        )

    def effect(self, name, benefit):
        """The difference or ratio that is so many standard errors of the last look."""
        endpoint = self.endpoints[name]
        spread = {"normal": SIGMA, "binary": 0.45, "survival": 1}[endpoint.kind]
        se = spread * math.sqrt((1 + 1 / self.allocation) / self.controls)
        shift = endpoint.sign * benefit * se
        if endpoint.counted_in:
            return math.exp(0.6 * shift)
        if endpoint.is_graded or endpoint.on_ratio:
            highest = self.control(name, self.has_subgroup or self.has_strata)
            return math.exp(shift / highest if endpoint.on_ratio else shift)
        return math.exp(-shift) if endpoint.kind == "survival" else shift

    def beyond_margin(self, name, benefit):
        return self.effect(name, self.endpoints[name].margin + benefit)

    def value(self, name, benefit, inside=False, level=0):
        """An arm's mean, rate or hazard ratio, at this benefit beyond the margin."""
        effect = self.beyond_margin(name, benefit)
        endpoint, control = self.endpoints[name], self.control_in(name, inside, level)
        if endpoint.estimate not in ("difference", "risk_ratio") or endpoint.is_repeated:
            return effect
        return control * effect if endpoint.on_ratio else control + effect

    # The spec

    def spec(self, scenarios):
        trial = {
            "arms": self.arms,
            "allocation": self.allocation,
            "alpha_two_sided" if self.is_two_sided else "alpha": self.alpha,
            "endpoints": {name: self._endpoint(name) for name in self.endpoints},
            "test": self._test(),
        }
        parameters = {"looks": {name: self._timing(name) | self.rules[name] for name in self.looks}}
        truth = {"control": {name: self._law(name) for name in self.endpoints}, **self.losses}
        if "futility" in self.test:
            trial["beta"] = 0.2
        if self.has_clock:
            trial |= {"accrual": {"rate": self.rate}, "decision_lag": self.decision_lag}
        if self.is_capped:
            parameters["patients"] = self.patients()
        if self.has_subgroup:
            trial["subgroup"], truth["prevalence"] = "marker", PREVALENCE
        if self.has_strata:
            trial["strata"], truth["strata"] = {"risk": [*STRATA]}, {"risk": [*STRATA.values()]}
        if len(self.endpoints) > 1:
            truth["correlation"] = {"tested": self._correlations()}
        if self.endpoints["tested"].is_adjusted:
            trial["endpoints"] |= {name: {"type": name, "baseline": True} for name in BASELINES}
            truth["control"] |= BASELINES
            truth.setdefault("correlation", {})["normal"] = {"tested": 0.5, "binary": 0.3}
        head = {"format": 1, "design": "seamless", "time_unit": "months"}
        return head | {
            "trial": trial,
            "parameters": parameters,
            "truth": truth,
            "scenarios": scenarios,
        }

    @property
    def looks(self):
        return [name for name in SHARES if name in self.rules or name in self.bounded]

    def _endpoint(self, name):
        endpoint = self.endpoints[name]
        words = ("longer", "shorter") if endpoint.kind == "survival" else ("higher", "lower")
        keys = {"type": endpoint.kind, "benefit": words[endpoint.sign < 0]}
        if endpoint.statistic:
            keys["statistic"] = endpoint.statistic
        if endpoint.margin:
            keys["margin"] = self.beyond_margin(name, 0)
        if endpoint.sigma:
            keys["sigma"] = endpoint.sigma
        if endpoint.is_adjusted:
            keys["adjust"] = list(BASELINES)
        if endpoint.is_graded:
            keys |= {"type": "ordinal", "levels": len(CUTS) + 1}
        if endpoint.on_ratio:
            keys["scale"] = "ratio"
        if endpoint.is_repeated:
            keys |= {"type": "repeated", "visits": list(VISITS)}
        elif endpoint.counted_in:
            keys |= {"type": "count", "exposure": EXPOSURE}
        elif endpoint.delay:
            keys["delay"] = endpoint.delay
        return keys

    def _test(self):
        skip = [number for number, name in enumerate(self.looks, 1) if name not in self.bounded]
        efficacy = {}
        if len(self.bounded) > 1:
            efficacy = {"efficacy": {"family": self.family, "skip": skip}}
        test = {"endpoint": "tested", **efficacy, **self.test}
        if "futility" in test and self.is_two_sided:
            test["futility"] = test["futility"] | {"one_sided": True}
        if "futility" in test and "review" in self.rules:
            test["futility"] = test["futility"] | {"skip": [1]}
        if "second" in test:
            test["second"] = test["second"] | efficacy
        return test

    def _timing(self, look):
        name = self.counted_on if look in ("before", "choice") else "tested"
        endpoint = self.endpoints[name]
        if look in self.timed:
            return {"time": SHARES[look] * MONTHS + endpoint.lag}
        return {endpoint.unit: self.count(look), "of": name, "per": self.per}

    def _law(self, name):
        def law(inside):
            return self.by_stratum(partial(in_stratum, inside))

        def in_stratum(inside, level):
            value, kind = self.control_in(name, inside, level), self.endpoints[name].kind
            if kind == "binary":
                return value
            if self.endpoints[name].counted_in:
                return {"rate": (value - 8) / 2 / EXPOSURE, "dispersion": 0.5 + inside}
            if self.endpoints[name].is_graded:
                up_to = [0, *(1 / (1 + math.exp(value - cut)) for cut in CUTS), 1]
                return [high - low for low, high in pairwise(up_to)]
            if self.endpoints[name].is_repeated:
                return {"means": [value - 1, value], "sigma": [1, SIGMA], "correlation": 0.7}
            return {"median": value} if kind == "survival" else {"mean": value, "sigma": SIGMA}

        return {"subgroup": law(True), "others": law(False)} if self.has_subgroup else law(False)

    def _correlations(self):
        """What looks good early tends to end well. The second endpoint is nearly a new chance."""
        sign = self.endpoints["tested"].sign
        return {
            name: correlation * sign * self.endpoints[name].sign
            for name, correlation in (("early", 0.8), ("second", 0.2))
            if name in self.endpoints
        }
