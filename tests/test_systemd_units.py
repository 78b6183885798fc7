import subprocess
import sys
from pathlib import Path

import pytest

UNITS = sorted((Path(__file__).parents[1] / "systemd").glob("*.service"))


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
@pytest.mark.parametrize("check", ["verify --recursive-errors=no", "security --offline=true --threshold=25"])
def test_systemd_finds_the_unit_sound(tool, tmp_path, unit, check):
    # `verify` wants the program to exist, and here it is not under /opt.
    (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/edge-agent/bin", str(Path(sys.executable).parent)))
    command = [tool("systemd-analyze"), *check.split(), tmp_path / unit.name]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
