import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

TRACES = Path(__file__).resolve().parents[2] / "shared" / "traces"


@pytest.fixture
def trace():
    """Finds a public load trace. They are not part of the project, so a test skips without one."""

    def find(name):
        if not (TRACES / name).exists():
            pytest.skip(f"the public trace {name} is not in ../shared/traces")
        return TRACES / name

    return find


@pytest.fixture
def mbpoll():
    program = shutil.which("mbpoll")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mbpoll is not installed")
    return program
