import re
from pathlib import Path

import pytest

from edge_agent.config.loading import load_site
from edge_agent.devices.catalog import SHIPPED, find_profile, load_profile, profile_files
from edge_agent.devices.placement import place, requests_for
from edge_agent.errors import UserError
from tests.devices.raw_device import released
from tests.rig import site_file

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("wattnode", "format = 2", "format = 4", "format: this release reads formats 1 to 3, not 4: upgrade"),
        ("sma-storage-x", "format = 3", "format = 2", "`after_write_s` is not in format 2: write format = 3"),
        ("wattnode", "format = 2", "format = 1", "`evidence` is not in format 1: write format = 2"),
        ("wattnode", "address = 1008", "address = 1008, every_s = 5", "gives the power, which each poll needs"),
        ("wattnode", "address = 1008", "address = 1008, bits = [0, 3]", "a float32 has no `bits` or `codes`"),
        ("wattnode", "address = 1206", "address = 1206, bits = [6, 4]", "write them like [4, 6]"),
        ("wattnode", "address = 1008", 'address = 1008, times = ["power_kw"]', "has `times` itself"),
        ("schneider-ion6200", 'times = ["power_unit"]', 'times = ["power_units"]', "did you mean 'power_unit'?"),
        ("kaco-gridsave", '"bms.charge_a"', '"charge_amps"', "there is no point 'charge_amps'"),
        ("kaco-gridsave", 'reading = "bms.charge_a"', 'reading = "bms.charge_a", value = 1', "give either a `value`"),
        ("kaco-gridsave", "within_s = 180", "", "start_up within_s: this key is missing"),
        ("sinexcel-pws2", ', when = "reactive" }', " }", 'add when = "reactive"'),
        ("wattnode", '"float32"', '"float"', "[points] power_kw type: 'float' is not known: use 'int16'"),
        (
            "wattnode",
            "address = 1008",
            "adress = 1008",
            "power_kw adress: there is no such key: did you mean 'address'?",
        ),
        ("wattnode", "address = 1008", "address = 401009", "power_kw address: 401009 is too high"),
        ("wattnode", "address = 1008, ", "", "give either `address`, or SunSpec `models`"),
        ("wattnode", "power_kw", "power", "[points] lacks power_kw"),
        ("wattnode", '"meter"', '"battery"', "a battery or fuel cell has a [control] table"),
        ("openems", 'value = "setpoint_kw"', 'value = "setpoint"', "did you mean 'setpoint_kw'?"),
        ("openems", 'point = "setpoint_kw"', 'point = "set_kw"', "there is no point 'set_kw' in [points]"),
        ("openems", "value = 0 }", "value = 0, verify = true }", "is write_only, so it cannot be read"),
        ("openems", "write_only = true", "flash = true", "is in flash, which a live setpoint would wear out"),
        (
            "openems",
            'watchdog = { kind = "rewrite", timeout_s = 60, refresh_s = 10 }',
            "",
            "[control] watchdog: this table is missing",
        ),
        ("sungrow-sh", 'ems_mode = { table = "holding", ', "ems_mode = { ", "is written, but is an input register"),
    ],
)
def test_a_mistake_in_a_profile_names_its_file_its_key_and_the_fix(tmp_path, name, old, new, message):
    text = (SHIPPED / f"{name}.toml").read_text()
    assert old in text
    (tmp_path / "mine.toml").write_text(text.replace(old, new))
    with pytest.raises(UserError, match=r"mine\.toml: ") as error:
        load_profile(tmp_path / "mine.toml")
    assert message in str(error.value)


@pytest.mark.parametrize("given", ["mine", "profiles/mine.toml"])
def test_a_site_finds_its_own_profile(tmp_path, given):
    manual = (ROOT / "docs" / "profiles.md").read_text()
    (tmp_path / "profiles").mkdir()
    for name, text in zip(("mine", "my-battery"), re.findall(r"```toml\n(.*?)```", manual, re.S), strict=False):
        (tmp_path / "profiles" / f"{name}.toml").write_text(text, encoding="utf-16")
    file = load_site(site_file(tmp_path, {"sunspec-meter": given, "sunspec-der": "my-battery"})).file
    assert [device.profile.name for device in file.devices] == ["mine", "my-battery"]


@pytest.mark.parametrize(
    ("limits", "spans"),
    [({}, [(52, 2), (72, 4)]), ({"max_gap": 20}, [(52, 24)]), ({"max_read": 2}, [(52, 2), (72, 2), (74, 2)])],
)
def test_reads_keep_to_the_devices_limits(limits, spans):
    profile = find_profile(released("eastron-sdm630")).data
    requests = requests_for(place(profile, 1, {}).values(), profile.modbus.model_copy(update=limits))
    assert [(request.span.start, len(request.span)) for request in requests] == spans


@pytest.mark.parametrize("path", profile_files().values(), ids=lambda path: path.stem)
def test_a_shipped_profile_gives_its_sources_and_evidence(path):
    profile = load_profile(path).data
    assert all((profile.sources, profile.description, profile.evidence, profile.confidence != "unstated"))


def test_the_manuals_device_page_is_generated_from_the_profiles(cli):
    assert cli("profiles", "--markdown")[1] == (ROOT / "docs" / "devices.md").read_text()


def test_only_the_link_imports_a_modbus_client():
    users = [path.name for path in (ROOT / "edge_agent").rglob("*.py") if "pymodbus.client" in path.read_text()]
    assert users == ["link.py"]
