"""A rule that drops the arm with the lowest Z."""

from dataclasses import dataclass

import numpy as np

from phase23.protocol.fields import Model
from phase23.trial.rules.rule import Rule
from phase23.trial.snapshot import Action


class DropWorstKeys(Model):
    drop_worst: bool = False


@dataclass(frozen=True)
class DropWorst(Rule):
    key = "drop_worst"
    Keys = DropWorstKeys
    order = 3
    chooses = True
    glossary = {"first_dropped": "Arm 1 is dropped as the worst."}
    labels = {"first_dropped": "probability that arm 1 is dropped"}

    endpoint: str

    @classmethod
    def of(cls, keys, setting):
        return cls(setting.tested.name) if keys.drop_worst else None

    @property
    def needs(self):
        return {(self.key,): [self.endpoint]}

    def most_open(self, arms):
        return arms - 1

    def act(self, place, snapshot):
        z = np.where(snapshot.arms, snapshot.compare(self.endpoint).z, np.inf)
        worst = np.lexsort((snapshot.lots, z), axis=0)[0]
        return Action(arms=np.arange(len(z))[:, None] != worst)

    def metrics(self, plan):
        yield "first_dropped"

    def record(self, place, before, after):
        return ~after.arms[0]

    def outcomes(self, place, history, end):
        return {"first_dropped": history.of_rule(place)}

    def summary(self, place):
        return "The arm with the lowest Z is dropped."
