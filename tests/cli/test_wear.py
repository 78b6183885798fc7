"""The wear cost that init and size take from a battery's price."""

import io
import json
import tomllib

import pytest

from tests.rig import load_file

TARIFF = """
[[charge]]
window = "08:00-09:00"
interval_minutes = 60
price_per_kw = 1

[[energy]]
window = "16:00-21:00"
price_per_kwh = 0.2

[[energy]]
price_per_kwh = 0.1
"""
DEVICES = [
    *("--meter-profile", "sunspec-meter", "--meter-link", "tcp://127.0.0.1:5020"),
    *("--storage-profile", "sunspec-der", "--storage-link", "tcp://127.0.0.1:5021"),
    *("--power-kw", 50, "--energy-kwh", 100),
]
USABLE_SHARE = 0.9 * 0.95


@pytest.fixture
def files(tmp_path):
    """A kWh that is moved gains 0.089, on the last days of June and the first of July."""
    (tmp_path / "tariff.toml").write_text(TARIFF)
    return load_file(
        tmp_path, {day: [200] * 80 + [300] * 4 + [200] * 12 for day in range(23, 34)}
    ), tmp_path / "tariff.toml"


@pytest.mark.parametrize(
    ("flags", "wear_cost", "is_traded", "said"),
    [
        ([], None, True, "no cost for wear"),
        (["--cost-per-kwh", 200, "--cost-per-kw", 100], 0.0487, True, "a cost of 25,000, over an assumed 6,000 full"),
        (["--cost-per-kwh", 200, "--cycle-life", 2000], 0.117, False, "over 2,000 full cycles of 85.5 kWh"),
        (["--cost-per-kwh", 200, "--cycle-life", 2000, "--wear-cost", 0], 0, True, "also trades energy"),
    ],
)
def test_init_writes_the_wear_cost_and_back_tests_with_it(cli, tmp_path, files, flags, wear_cost, is_traded, said):
    site = tmp_path / "site.toml"
    inputs = ["--timezone", "UTC", "--load-file", files[0], "--tariff", files[1]]
    printed = cli("init", "--config", site, *DEVICES, *inputs, *flags)[1]
    written = tomllib.loads(site.read_text())
    assert written["storage"][0].get("wear_cost_per_kwh") == wear_cost
    assert (written["policy"]["name"] == "economic", said in printed) == (is_traded, True)


def test_init_asks_for_the_cost_where_energy_has_a_price(cli, tmp_path, files, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("UTC\n\n\n\n513\n"))
    assert cli("init", "--config", tmp_path / "site.toml", *DEVICES, "--tariff", files[1])[0] == 0
    assert "wear_cost_per_kwh = 0.1 " in (tmp_path / "site.toml").read_text()


def test_each_size_has_its_own_wear_which_steers_and_is_not_paid_twice(cli, tmp_path, files):
    def size(*flags, tariff=files[1]):
        sizes = ["--power-kw", 50, "--energy-kwh", "20,100", "--cost-per-kw", 200, "--cost-per-kwh", 100]
        return json.loads(
            cli("size", files[0], "--tariff", tariff, "--policy", "economic", *sizes, *flags, "--json")[1]
        )

    derived, free = size("--report", tmp_path / "out.html"), size("--wear-cost", 0)
    assert [row["wear_cost_per_kwh"] for row in derived["sizes"]] == pytest.approx(
        [12_000 / (6000 * 20 * USABLE_SHARE), 20_000 / (6000 * 100 * USABLE_SHARE)], rel=0.005
    )
    assert "Wear is taken as 0.039 to 0.117" in " ".join(derived["notes"])
    assert "The saving is before wear" in (tmp_path / "out.html").read_text()
    assert derived["sizes"][0]["saving_a_year"] < 0.95 * free["sizes"][0]["saving_a_year"]
    for key in ("saving_a_year", "net_present_value", "payback_years"):
        assert derived["sizes"][1][key] == pytest.approx(free["sizes"][1][key], rel=0.01)
    assert size("--wear-cost", 0.039)["sizes"][1]["saving_a_year"] < 0.9 * free["sizes"][1]["saving_a_year"]

    (tmp_path / "site.toml").write_text(f"[site]\n[meter]\n[[storage]]\nwear_cost_per_kwh = 0\n{TARIFF}")
    assert size(tariff=tmp_path / "site.toml")["sizes"] == free["sizes"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--cycle-life", 4000], "add --cost-per-kwh"), (["--cost-per-kwh", 1, "--cycle-life", 0], "--cycle-life")],
)
def test_a_cycle_life_that_cannot_be_used_is_refused(cli, tmp_path, files, flags, message):
    for command in (["size", files[0]], ["init", "--config", tmp_path / "site.toml"]):
        code, _, said = cli(*command, "--tariff", files[1], *flags)
        assert (code, message in said) == (1, True)
