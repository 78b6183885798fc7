import json

import pytest

from edge_agent.config.loading import load_site
from edge_agent.config.tariff_templates import template_names
from tests.commissioning.test_commands import FLAGS


@pytest.mark.parametrize("name", template_names())
def test_each_template_says_that_it_is_invented_and_bills_a_load(tmp_path, cli, name):
    text = cli("tariff", "--template", name)[1]
    (tmp_path / "rate.toml").write_text(text)
    rows = (f"2025-06-02T{n // 4:02}:{n % 4 * 15:02},{400 + n},100" for n in range(96))
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw,kvar", *rows]))
    bill = json.loads(cli("bill", tmp_path / "load.csv", "--tariff", tmp_path / "rate.toml", "--json")[1])
    assert ("INVENTED" in text, bill["demand_cost"] > 0, bill["energy_cost"] > 0) == (True, True, True)


def test_init_takes_a_template_and_marks_it(tmp_path, cli):
    flags = [flag for n, flag in enumerate(FLAGS) if "--window" not in FLAGS[max(n - 1, 0) : n + 1]]
    assert "did you mean" in cli("init", "--config", tmp_path / "site.toml", *flags, "--template", "spian")[2]
    assert "INVENTED" in cli("init", "--config", tmp_path / "site.toml", *flags, "--template", "UK")[1]
    assert "INVENTED" in (tmp_path / "site.toml").read_text()
    assert load_site(tmp_path / "site.toml").file.demand_charge.unit == "kVA"
