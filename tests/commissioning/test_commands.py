import io
import json
import tomllib

import pytest

from edge_agent.commissioning.probe import probe
from edge_agent.config.loading import load_site
from tests.devices.raw_device import RawDevice, points_of
from tests.devices.test_vendor_meters import W_FLOAT, WH_FLOAT
from tests.processes import simulator, started
from tests.rig import site_file


def janitza(power=W_FLOAT, energy=WH_FLOAT, shift=0):
    words = dict.fromkeys(range(19_000, 19_100), 0)
    return RawDevice(words | dict(enumerate(power, 19_026 + shift)) | dict(enumerate(energy, 19_068 + shift)))


async def probed(device, profile="janitza-umg96rm"):
    async with device.link() as link:
        finding = await probe(points_of(link, profile))
    assert device.writes == []
    return finding


async def test_a_sound_device_shows_its_values_and_words_and_no_hint():
    finding = await probed(janitza())
    assert (finding.values["power_kw"], finding.points[0]["words"]) == (123.456, W_FLOAT)
    assert (finding.problem, finding.hints) == (None, [])


@pytest.mark.parametrize(
    ("device", "hint"),
    [
        (janitza(W_FLOAT[::-1], WH_FLOAT[::-1]), 'word_order = "low-first", it reads power_kw = 123.456'),
        (janitza(shift=-1), "each 1 lower, it reads power_kw = 123.456"),
        (janitza(shift=1), "each 1 higher, it reads power_kw = 123.456"),
        (RawDevice({}, inputs=janitza().words), 'table = "input"'),
        (RawDevice({}, system=janitza().words), "unit 100 answers"),
    ],
)
async def test_nonsense_gets_its_likely_cause(device, hint):
    finding = await probed(device)
    assert finding.problem is not None
    assert any(hint in each for each in finding.hints)


async def test_export_gets_a_hint_about_the_sign_but_is_no_failure():
    finding = await probed(janitza([0xC7F1, 0x2000]))
    assert (finding.problem, 'set invert = "power"' in finding.hints[0]) == (None, True)


def test_from_nothing_to_a_checked_site_on_one_serial_bus(tmp_path, cli, monkeypatch):
    config, bus = tmp_path / "site.toml", f"rtu://{tmp_path}/bus?baud=9600"
    answers = [
        "Berlin",
        "Europe/Berlin",
        "eastron-sdm630",
        bus,
        "",
        "sungrow-sh",
        bus,
        "2",
        "-5",
        "25",
        "50",
        "7-19",
        "07:00-19:00",
        "",
    ]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    code, _, asked = cli("init", "--config", config)
    assert (code, "did you mean 'Europe/Berlin'?" in asked) == (0, True)
    assert "# Its setpoint register holds at most" in config.read_text()
    assert cli("check", "--config", config, "--offline")[0] == 0
    code, printed, _ = cli("check", "--config", config)
    assert (code, "there is no such port" in " ".join(printed.split())) == (1, True)

    with started("sim", "--config", config, "--load-kw", 80, "--soc-pct", 64) as sim:
        assert "eastron-sdm630" in sim.stdout.readline()
        assert json.loads(cli("check", "--config", config, "--json")[1])["passed"]
        meter = json.loads(cli("probe", "--profile", "eastron-sdm630", "--link", bus, "--unit", 1, "--json")[1])
        assert (meter["power_kw"], meter["import_kwh"] >= 123_456) == (80, True)
        assert "soc_pct     64" in cli("probe", "--profile", "sungrow-sh", "--link", bus, "--unit", 2)[1]


FLAGS = [
    *("--timezone", "UTC", "--meter-profile", "sunspec-meter", "--meter-link", "tcp://127.0.0.1:5020"),
    *("--storage-profile", "victron-ess", "--storage-link", "tcp://127.0.0.1:5021"),
    *("--power-kw", 30, "--energy-kwh", 60, "--window", "22:00-06:00"),
]


def test_init_from_flags_asks_nothing_keeps_text_as_text_and_loses_no_file(tmp_path, cli):
    config, odd = tmp_path / "site.toml", 'a"\n[http]\\\x7f'
    assert cli("init", "--config", config, *FLAGS, "--state-dir", odd, "--bounds-kw", "5:90")[0] == 0
    first = config.read_text()
    assert (tomllib.loads(first)["site"]["state_dir"], load_site(config).file.storage[0].unit) == (odd, 227)
    assert "exists" in cli("init", "--config", config, *FLAGS)[2]
    assert cli("init", "--config", config, *FLAGS, "--force")[0] == 0
    assert (tmp_path / "site.toml.bak").read_text() == first


def test_init_with_nobody_to_ask_names_the_flag(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    code, _, error = cli("init", "--config", tmp_path / "site.toml", *FLAGS[:-2])
    assert (code, "--window is missing" in error, list(tmp_path.iterdir())) == (1, True, [])


def test_commission_writes_nothing_unless_confirmed(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("no\n"))
    with simulator() as (meter, battery):
        code, _, error = cli(
            "commission", "--config", site_file(tmp_path, {":5020": f":{meter}", ':5021"': f':{battery}"'})
        )
        points = json.loads(
            cli("probe", "--profile", "sunspec-der", "--link", f"tcp://127.0.0.1:{battery}", "--json")[1]
        )
    assert (code, "not confirmed" in error) == (1, True)
    assert [point["value"] for point in points["points"] if point["name"] == "revert_s"] == [0]
