import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
UNITS = sorted((ROOT / "systemd").glob("*.service"))


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
@pytest.mark.parametrize("check", ["verify --recursive-errors=no", "security --offline=true --threshold=25"])
def test_systemd_finds_the_unit_sound(tool, tmp_path, unit, check):
    # `verify` wants the program to exist, and here it is not under /opt.
    (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/edge-agent/bin", str(Path(sys.executable).parent)))
    command = [tool("systemd-analyze"), *check.split(), tmp_path / unit.name]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def settings(key):
    lines = (ROOT / "systemd/edge-agent.service").read_text().splitlines()
    return [line.removeprefix(f"{key}=") for line in lines if line.startswith(f"{key}=")]


@pytest.mark.parametrize(("group", "driver"), [("ttyUSB", "usbserial"), ("ttyACM", "cdc_acm")])
def test_the_driver_of_an_adapter_that_may_appear_late_is_loaded_first(group, driver):
    assert f"char-{group} rw" in settings("DeviceAllow")
    for key in ("Wants", "After"):
        assert f"modprobe@{driver}.service" in " ".join(settings(key)).split()


def test_a_statement_may_give_way_and_run_out_of_memory_alone():
    assert settings("OOMPolicy") == ["continue"]
    assert settings("SystemCallFilter")[-1] == "setpriority"  # The last line that names a call decides.
