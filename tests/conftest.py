import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Ray lowers its workers' priority, and beside the other tests they would hardly run.
os.environ.setdefault("RAY_worker_niceness", "0")

# Compiling leaves millions of lasting objects, which the collector would go through again and again.
gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    """Ray's tests are long and mostly wait, so they go first, while another worker takes the rest."""
    items.sort(key=lambda item: item.path.name != "test_ray.py")


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not os.environ.get("TESTBED_LONG"):
        pytest.skip("takes long: set TESTBED_LONG=1, as .ci/run does")


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    folder = os.environ.get("TESTBED_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set TESTBED_DATA to its folder")
    return Path(folder).resolve()
