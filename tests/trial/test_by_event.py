"""The sampler of rare events, against the one that draws every patient, and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.stats.accrual import Accrual
from phase23.trial.endpoints import TimeToEvent
from phase23.trial.endpoints.law import Course
from phase23.trial.loop import run
from phase23.trial.samplers import by_event
from phase23.trial.samplers.by_event import ByEvent
from phase23.trial.samplers.by_patient import ByPatient
from phase23.trial.samplers.crowd import Queue
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import Population
from phase23.trial.simulation import simulate
from phase23.trial.steps import steps_of
from tests.seamless_cases import spec
from tests.support import SIGMAS

pytestmark = pytest.mark.xdist_group("trial")
KEYS = np.random.default_rng(2).integers(0, 2**64, 1500, dtype=np.uint64)
LEVEL = 2 * stats.norm.sf(SIGMAS)
TWO_LOOKS = {"interim": {"events": 12}, "final": {"events": 30}}
RESIZE = {"power": 0.8, "promising": 0.1, "most": 45}


def trial(looks=TWO_LOOKS, control=None, effect=0.5, truth=None, arms=1, patients=8000, **keys):
    document = spec(
        arms,
        {"os": {"type": "survival"}},
        looks,
        {"H1": {"experimental": {"os": effect}}},
        truth={"control": {"os": control or {"hazard": 0.003}}, **(truth or {})},
        patients=patients,
        **{"accrual": {"rate": 1600}} | keys,
    )
    design = phase23.load_spec(document)._design
    return design.plan, design.spec.scenarios["H1"]


SERVED = {
    "a pause in accrual, two to one, and dropout by arm": {
        "accrual": {"rate": [1000, 0, 4000], "changes": [1, 2]},
        "allocation": 2,
        "patients": 12_000,
        "truth": {"dropout_hazard": {"control": 0.001, "experimental": 0.004}},
    },
    "even arrivals, a Weibull law, a delayed effect, and looks at a time and on control": {
        "accrual": {"rate": 2800, "arrivals": "even"},
        "control": {"median": 130, "shape": 1.5},
        "effect": {"hazard_ratio": [1, 0.4], "changes": [2]},
        "looks": {"interim": {"time": 4}, "final": {"events": 20, "per": "control"}},
    },
    "a cure, and a time limit that often comes first": {
        "control": {"median": 2, "cure": 0.994},
        "max_duration": 7,
    },
    "all enter at once": {"accrual": {"rate": 1e30}},
    "more events where the interim is promising, tested by cohorts": {
        "looks": {"interim": {"events": 12, "resize": RESIZE}, "final": {"events": 30}},
    },
}


@pytest.fixture(scope="module", params=SERVED)
def served(request):
    plan, truth = trial(**SERVED[request.param])
    assert plan.sampler(plan.scenario(truth)) is ByEvent
    return plan, truth


def test_every_look_has_the_law_of_trials_drawn_patient_by_patient(served):
    plan, truth = served
    own, plain = (
        simulate(replace(plan, samplers=[one]), truth, KEYS) for one in (ByEvent, ByPatient)
    )
    for name in ("statistic", "patients", "events", "time", "unreached"):
        looks = (getattr(one, name).reshape(-1, len(KEYS)) for one in (own, plain))
        for pair in zip(*looks, strict=True):
            assert stats.ks_2samp(*pair, method="asymp").pvalue > LEVEL, name


def test_the_risk_sets_are_those_of_the_trials_own_data_file(served):
    plan, truth = served
    (held,) = ByEvent.batches(
        plan, plan.scenario(truth), KEYS[:4], lambda sampler, _: run(steps_of(plan), sampler)
    )
    first, last = (look.before for look in held)
    for index in range(4):
        data = {name: values[None] for name, values in last.data_file(index).items()}
        course = Course(data["os"], data["os_event"] == 1)
        patients = Patients(1, plan.endpoints, data["entry"], data["arm"], {"os": course})
        plain_first, plain_last = (
            PatientSnapshot.of(patients, now.at[index]) for now in (first, last)
        )
        pairs = [(first, plain_first), (last, plain_last)]
        pairs += [(last.cohort(first, by), plain_last.cohort(plain_first, by)) for by in (1, 0)]
        for own, plain in pairs:
            assert own.enrolled[:, index].tolist() == plain.enrolled[:, 0].tolist()
            assert own.compare("os").sums[..., index] == pytest.approx(
                plain.compare("os").sums[..., 0]
            )


def test_a_trial_rests_on_its_key_however_few_are_listed_at_first(served, monkeypatch):
    plan, truth = served
    whole = simulate(plan, truth, KEYS[:12])
    monkeypatch.setattr(by_event, "_SPARE", -2)
    part = simulate(plan, truth, KEYS[6:12])
    assert part.statistic == pytest.approx(whole.statistic[..., 6:], rel=1e-12)
    assert (part.time == whole.time[:, 6:]).all()


def test_a_look_whose_events_never_come_is_held_at_the_last_news(monkeypatch):
    monkeypatch.setattr(by_event, "_LATEST", 0)
    plan, truth = trial(control={"median": 0.1, "cure": 0.996})
    assert plan.sampler(plan.scenario(truth)) is ByEvent
    history = simulate(plan, truth, KEYS[:300])
    unreached, chance = history.unreached[-1], stats.binom.cdf(29, 8000, 0.004)
    assert stats.binomtest(unreached.sum(), 300, chance).pvalue > LEVEL
    assert (history.patients[-1, unreached] == 8000).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"arms": 2},
        {"patients": None},
        {"patients": 400},
        {"truth": {"dropout_hazard": 0.1}},
        {"control": {"median": 0.1, "cure": 0.996}},
        {"looks": TWO_LOOKS | {"interim": {"events": 12, "resize": RESIZE | {"patients": 9000}}}},
    ],
)
def test_other_trials_are_drawn_patient_by_patient(keys):
    plan, truth = trial(**keys)
    assert plan.sampler(plan.scenario(truth)) is ByPatient


@pytest.mark.parametrize("allocation", [1, 2, 0.37])
def test_the_queue_has_poisson_arrivals_and_the_randomization_of_the_population(allocation):
    accrual = Accrual(np.zeros(1), np.ones(1), True)
    queue, places = Queue(KEYS, 70, accrual, allocation), np.tile(np.arange(70), (len(KEYS), 1))
    entry = queue.entry(places)
    assert stats.kstest(np.diff(entry, prepend=0).ravel(), "expon").pvalue > LEVEL
    assert stats.kstest(entry[:, 47], "gamma", (48,)).pvalue > LEVEL
    assert (queue.entered_by(entry + 1e-9) == places + 1).all()
    population = Population([TimeToEvent.sole()], {}, np.array([1.0, allocation]), accrual)
    groups = queue.group(places), population.enrol(KEYS, 70).courses.group
    for start in (0, 33):
        runs = [one[:, start : start + 6] @ 2 ** np.arange(6) for one in groups]
        table = np.array([np.bincount(one, minlength=64) for one in runs])
        assert stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > LEVEL
