import asyncio
import inspect
import os
import shutil
import sys
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, Phase, settings

from edge_agent.cli.main import main
from sim_devices.idle_time import run_on_idle_time

settings.register_profile(
    "seeded",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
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
def tool():
    """Finds an outside program. In CI, a missing one is a failure."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        return path or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return find


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, a test that would skip for want of a file in ../shared fails."""
    return _failed_if_it_lacks_shared((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """So does a whole module."""
    return _failed_if_it_lacks_shared((yield))


def _failed_if_it_lacks_shared(report):
    if (
        report.skipped
        and os.environ.get("CI")
        and isinstance(report.longrepr, tuple)
        and "shared" in report.longrepr[2]
    ):
        report.outcome, report.longrepr = "failed", f"CI needs ../shared. {report.longrepr[2]}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs each `async def` test on an event loop of its own."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
    run_on_idle_time(asyncio.wait_for(pyfuncitem.obj(**arguments), 120))
    return True


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the program in this process. Returns its exit code, its output and its errors."""

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["edge-agent", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return ending.value.code, out, err

    return run


@pytest.fixture(autouse=True)
def default_logging():
    """A command that configures logging must not silence the tests after it."""
    yield
    structlog.reset_defaults()
