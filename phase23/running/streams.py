"""Random streams, keyed so that no number depends on how or with what else a run is done."""

import hashlib
import json

import numpy as np


def stream(seed: int, purpose: str, scenario: str = "", chunk: int = 0) -> np.random.Generator:
    digest = hashlib.sha256(json.dumps([purpose, scenario]).encode()).digest()
    words = np.frombuffer(digest[:16], dtype="<u4").tolist()
    sequence = np.random.SeedSequence(seed, spawn_key=(*words, chunk))
    return np.random.Generator(np.random.PCG64(sequence))
