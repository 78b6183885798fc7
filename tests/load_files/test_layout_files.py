"""A layout file, and the reading flags of the commands."""

import inspect
import re
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import typer

from edge_agent.cli.layout_file import LayoutFile
from edge_agent.cli.main import app
from edge_agent.cli.reading_options import hints_from
from edge_agent.load_files.hints import Hints
from edge_agent.study.trace import Trace
from tests.load_files.known import NO_SOLAR, WITH_GAPS, figures, found, table
from tests.load_files.made_up import site
from tests.load_files.test_layouts import saved

MANUAL = (Path(__file__).parents[2] / "docs" / "load-files.md").read_text()


def described(folder, text):
    (folder / "layout.toml").write_text(text)
    return "--layout", folder / "layout.toml"


def test_the_manuals_layout_file_reads_a_download_that_nothing_else_does(tmp_path):
    def rows(s):
        time = f"{s.end:%y%m%d/%H%M}"
        return f"{time};M1;{s.drawn};{s.fed};{s.lagging};{'X' if s.is_missing else 'G'}\n{time};M2;7;7;7;G"

    file = saved(tmp_path, table("Tid;Pkt;K1;K2;K3;Kv", rows, WITH_GAPS))
    assert "--layout" in found(file)
    example = re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1]
    assert found(file, *described(tmp_path, example)) == figures(WITH_GAPS, has_kva=True)


def test_the_manual_names_every_flag_and_key():
    flags = [f"`--{name.replace('_', '-')}`" for name in inspect.signature(hints_from).parameters]
    keys = [field.alias or name for name, field in LayoutFile.model_fields.items()]
    assert [flag for flag in flags if flag not in MANUAL] == []
    assert [key for key in keys if not re.search(f"`{key}`|^{key} =", MANUAL, re.M)] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('imprt = "kWh"', "import"),
        ('import = "kWj"', "it has no 'kWj'"),
        ('unit = "BTU"', "'BTU' is not known"),
        ('time_format = "%Y"', "time_format needs the columns"),
        ('time = "Start"\ntime_format = "%Q"', "does not fit time_format"),
        ('rows = { Kind = "A" }', "it has no column 'Kind'"),
        ('flags = "Qa"', "it has no column 'Qa'"),
    ],
)
def test_a_wrong_layout_file_is_refused_with_the_cause(tmp_path, text, cause):
    file = saved(tmp_path, table("Start,kWh", lambda s: f"{s.start},{s.drawn}", NO_SOLAR))
    assert cause in found(file, *described(tmp_path, text))


@pytest.mark.parametrize("name", ["inspect", "seed", "backtest", "size", "bill", "demo", "sim", "init"])
def test_every_command_that_reads_load_takes_every_reading_flag(name):
    taken = {parameter.name for parameter in typer.main.get_command(app).commands[name].params}
    assert taken >= set(inspect.signature(hints_from).parameters)


def test_times_in_another_zone_are_moved_to_the_sites_clock_through_a_repeated_hour(tmp_path):
    steps = site(1, 60, "2025-10-26", days=1, has_solar=False)
    file = saved(tmp_path, table("Start,kWh", lambda s: f"{s.start},{s.drawn}", steps))
    trace = Trace.read(file, Hints(zone=ZoneInfo("Europe/Berlin")), site_zone=UTC)
    assert Trace.stamp(trace.start_s) == "2025-10-25T22:00:00"
    assert trace.kw == pytest.approx(np.array([s.drawn for s in steps]))
