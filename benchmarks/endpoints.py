"""A trial on each endpoint and statistic, beside a survival trial and beside fits in R."""

import math
import sys
from functools import cache
from typing import Any, NamedTuple

import phase23
from benchmarks.measure import duration, timed_trials, two_digits
from benchmarks.peers import timed_in_r

TITLE = "Endpoints and statistics"
METHOD = """\
The time per trial of `simulate`, with all its metrics and estimates. Each trial has two equal arms
and one look. Its cost is also given in log-rank trials with as many patients, of whom 70% have an
event. R draws the same trial, and fits it with the functions named. The run fails if the two powers
differ by more than four standard errors."""

SIZES = (100, 1000)
TRIALS, R_TRIALS = 10_000, 200


class Trial(NamedTuple):
    label: str
    endpoint: dict[str, Any]
    control: Any
    effect: Any
    in_r: str  # its Z, from the patients' number `n` and their `arm`
    package: str = "stats"
    events: float = 0  # at the look, for each patient; by default it is at all outcomes
    baseline: float = 0  # its correlation with a normal covariate `x`, if it has one


SURVIVAL = Trial("Log-rank", {"type": "survival"}, {"median": 12}, 0.8, "", events=0.7)
_FOLLOWED = """entry <- cumsum(rexp(n, n / 24)); time <- rexp(n, log(2) / 12 * 0.8^arm)
    left <- pmax(sort(entry + time)[0.7 * n] - entry, 0)
    y <- Surv(pmin(time, left), time <= left)"""
_SCORES = """fit <- coxph(y ~ arm); km <- survfit(y ~ 1); by <- order(-y[, 1])
    p <- cumsum(arm[by]) / 1:n; u <- y[by, 2] * (p - arm[by]); v <- y[by, 2] * p * (1 - p)
    s <- c(1, km$surv)[findInterval(y[by, 1], km$time, left.open = TRUE) + 1]"""


def on_survival(label, statistic, in_r):
    endpoint = SURVIVAL.endpoint | {"statistic": statistic}
    in_r = f"{_FOLLOWED}\n{in_r}"
    return SURVIVAL._replace(label=label, endpoint=endpoint, in_r=in_r, package="survival")


ROWS = [
    Trial(
        "Counts: `glm.nb`",
        {"type": "count", "exposure": 12},
        {"rate": 0.1, "dispersion": 0.8},
        0.8,
        """y <- rnbinom(n, 1 / 0.8, mu = 1.2 * 0.8^arm)
        -coef(summary(suppressWarnings(glm.nb(y ~ arm))))[2, 3]""",
        "MASS",
    ),
    Trial(
        "Seven levels: `wilcox.test`, `polr`",
        {"type": "ordinal", "levels": 7},
        [1 / 7] * 7,
        1.35,
        """y <- findInterval(rlogis(n) + log(1.35) * arm, qlogis(1:6 / 7))
        fit <- polr(factor(y) ~ arm, Hess = TRUE)
        qnorm(wilcox.test(y ~ arm, alternative = 'greater', correct = FALSE)$p.value)""",
        "MASS",
    ),
    Trial(
        "Ranks of measurements: `wilcox.test` with its interval",
        {"type": "normal", "statistic": "wilcoxon"},
        {"mean": 0, "sigma": 1},
        0.17,
        """y <- rnorm(n, 0.17 * arm)
        qnorm(wilcox.test(y ~ arm, alternative = 'greater', correct = FALSE, exact = FALSE,
            conf.int = TRUE)$p.value)""",
    ),
    Trial(
        "Wald's test of rates: `glm`",
        {"type": "binary", "statistic": "wald"},
        0.3,
        0.38,
        """y <- rbinom(n, 1, 0.3 + 0.08 * arm)
        coef(summary(glm(y ~ arm, binomial('identity'))))[2, 3]""",
    ),
    Trial(
        "Risk ratio: `prop.test`, `glm`",
        {"type": "binary", "scale": "ratio"},
        0.3,
        0.38,
        """y <- rbinom(n, 1, 0.3 + 0.08 * arm)
        fit <- glm(y ~ arm, binomial('log'))
        qnorm(prop.test(table(arm, y), alternative = 'less', correct = FALSE)$p.value)""",
    ),
    Trial(
        "Three visits: `gls`",
        {"type": "repeated", "visits": [1, 2, 3]},
        {"means": [0, 0, 0], "sigma": 1, "correlation": 0.5},
        0.17,
        """id <- rep(1:n, each = 3); visit <- rep(1:3, n); at <- factor(visit); on <- arm[id]
        y <- sqrt(0.5) * (rnorm(n)[id] + rnorm(3 * n)) + 0.17 * on * visit / 3
        fit <- gls(y ~ 0 + at + at:on, correlation = corSymm(form = ~ visit | id),
            weights = varIdent(form = ~ 1 | at), control = glsControl(apVar = FALSE))
        coef(summary(fit))[6, 3]""",
        "nlme",
    ),
    Trial(
        "Analysis of covariance: `lm`",
        {"type": "normal", "adjust": ["x"]},
        {"mean": 0, "sigma": 1},
        0.14,
        """x <- rnorm(n); y <- 0.6 * x + rnorm(n, 0.14 * arm, 0.8)
        coef(summary(lm(y ~ arm + x)))[2, 3]""",
        baseline=0.6,
    ),
    Trial(
        "Standardized rates: `glm`",
        {"type": "binary", "adjust": ["x"]},
        0.3,
        0.37,
        """x <- rnorm(n); y <- 0.6 * x + rnorm(n, 0, 0.8) < qnorm(0.3 + 0.07 * arm)
        coef(summary(glm(y ~ arm + x, binomial)))[2, 3]""",
        baseline=0.6,
    ),
    on_survival(
        "Fleming-Harrington: `survdiff`, `coxph`",
        {"fleming_harrington": [1, 0]},
        """fit <- coxph(y ~ arm); test <- survdiff(y ~ arm, rho = 1)
        (test$exp - test$obs)[2] / sqrt(test$var[2, 2])""",
    ),
    on_survival(
        "Modest weights: `survfit`, `coxph`",
        {"modest": 12},
        f"""{_SCORES}; w <- 1 / pmax(s, min(km$surv[km$time <= 12]))
        sum(w * u) / sqrt(sum(w^2 * v))""",
    ),
    on_survival(
        "MaxCombo of four: `survfit`, `coxph`, `pmvnorm`",
        {"max_combo": [[0, 0], [0, 1], [1, 0], [1, 1]]},
        f"""{_SCORES}; w <- cbind(1, 1 - s, s, s * (1 - s)); both <- t(w) %*% (w * v)
        z <- max(colSums(w * u) / sqrt(diag(both)))
        qnorm(mvtnorm::pmvnorm(upper = rep(z, 4), corr = cov2cor(both)))""",
    ),
    on_survival(
        "Restricted mean: `survfit`",
        {"rmst": 18},
        """means <- summary(survfit(y ~ arm), rmean = 18)$table
        diff(means[, 'rmean']) / sqrt(sum(means[, 'se(rmean)']^2))""",
    ),
]


def timed(trial, patients):
    """The seconds of a trial, and its power."""
    look = {"events": round(trial.events * patients)} if trial.events else {"outcomes": patients}
    document = {
        "format": 1,
        "design": "seamless",
        "trial": {
            "arms": 1,
            "accrual": {"rate": patients / 24},
            "endpoints": {"y": trial.endpoint},
            "test": {"endpoint": "y"},
        },
        "parameters": {"patients": patients, "looks": {"final": look}},
        "truth": {"control": {"y": trial.control}},
        "scenarios": {"H1": {"experimental": {"y": trial.effect}}},
    }
    if trial.baseline:
        document["trial"]["endpoints"]["x"] = {"type": "normal", "baseline": True}
        document["truth"]["control"]["x"] = {"mean": 0, "sigma": 1}
        document["truth"]["correlation"] = {"x": {"y": trial.baseline}}
    seconds, result = timed_trials(phase23.load_spec(document), "H1", TRIALS)
    return seconds, result.scenarios["H1"].metrics["reject"].value


@cache
def survival_seconds(patients):
    return timed(SURVIVAL, patients)[0]


def columns():
    return ["Trial", "Patients", "phase23", "In log-rank trials", "R", "Ratio"]


def rows(trials=ROWS):
    for trial in trials:
        for patients in SIZES:
            seconds, power = timed(trial, patients)
            work = f"""function(trials) {{
                set.seed(1); n <- {patients}; arm <- rep(0:1, n / 2)
                mean(replicate(trials, {{{trial.in_r}}}) > qnorm(0.975))
            }}"""
            peer = timed_in_r(trial.package, work, warm_up=3, arguments=[R_TRIALS])
            if abs(power - peer.value) > 4 * math.sqrt(power * (1 - power) / R_TRIALS):
                sys.exit(f"{trial.label}: the power is {power:.3f}, and R's {peer.value:.3f}")
            theirs, cost = peer.seconds / R_TRIALS, seconds / survival_seconds(patients)
            times = duration(seconds), two_digits(cost), duration(theirs)
            yield [trial.label, f"{patients:,}", *times, two_digits(theirs / seconds)]
