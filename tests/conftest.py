import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.toy import TEXT, registered

gc.set_threshold(200_000)  # at the default, collections take a tenth of the time

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """An empty working folder with toy.yaml in it, and the toy design registered."""
    monkeypatch.chdir(tmp_path)
    path = Path("toy.yaml")
    path.write_text(TEXT)
    with registered():
        yield path
