import json

import pytest

from edge_agent.config.loading import load_site
from edge_agent.config.tariff_templates import template_names
from tests.commissioning.test_commands import FLAGS


@pytest.mark.parametrize("name", template_names())
def test_each_template_says_that_it_is_invented_and_bills_a_load(tmp_path, cli, name):
    text = cli("tariff", "--template", name)[1]
    (tmp_path / "rate.toml").write_text(text)
    rows = (f"2025-06-02T{n // 12:02}:{n % 12 * 5:02},{400 + n},100" for n in range(288))
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw,kvar", *rows]))
    bill = json.loads(cli("bill", tmp_path / "load.csv", "--tariff", tmp_path / "rate.toml", "--json")[1])
    assert ("INVENTED" in text, bill["demand_cost"] > 0, bill["energy_cost"] > 0) == (True, True, True)


def test_init_takes_a_template_and_marks_it(tmp_path, cli):
    flags = [flag for n, flag in enumerate(FLAGS) if "--window" not in FLAGS[max(n - 1, 0) : n + 1]]
    assert "did you mean" in cli("init", "--config", tmp_path / "site.toml", *flags, "--template", "spian")[2]
    assert "INVENTED" in cli("init", "--config", tmp_path / "site.toml", *flags, "--template", "UK")[1]
    assert "INVENTED" in (tmp_path / "site.toml").read_text()
    assert load_site(tmp_path / "site.toml").file.demand_charge.unit == "kVA"


def demand_cost(tmp_path, cli, name, day, kw_at_noon):
    """Of a day at 100 kW, apart from the hour from noon."""
    (tmp_path / "rate.toml").write_text(cli("tariff", "--template", name)[1])
    rows = (f"{day}T{n // 12:02}:{n % 12 * 5:02},{kw_at_noon if n // 12 == 12 else 100}" for n in range(288))
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    return json.loads(cli("bill", tmp_path / "load.csv", "--tariff", tmp_path / "rate.toml", "--json")[1])[
        "demand_cost"
    ]


@pytest.mark.parametrize(
    ("name", "day", "excess"),
    [
        ("france", "2025-06-07", 0.6 * 200 * 6**0.5),  # A Saturday: six steps of 10 minutes in heures pleines.
        ("france", "2025-06-08", 0.24 * 200 * 6**0.5),  # A Sunday.
        ("spain", "2025-08-14", 3.2 * 200 * 4**0.5),
        ("spain", "2025-08-15", 0.1 * 100 * 4**0.5),  # A Friday, and a national holiday.
    ],
)
def test_an_hour_at_500_kw_is_billed_in_the_band_and_the_steps_of_its_country(tmp_path, cli, name, day, excess):
    with_overrun, without = (demand_cost(tmp_path, cli, name, day, kw) for kw in (500, 100))
    assert with_overrun - without == pytest.approx(excess, abs=0.02)
