import json
from pathlib import Path

import pytest

from edge_agent.config.loading import load_site
from edge_agent.config.tariff_file import read_tariff
from tests.commissioning.test_commands import FLAGS
from tests.rig import load_file

WEEKDAY = [[0] * 12 + [int(5 <= month <= 8)] * 6 + [0] * 6 for month in range(12)]
RECORD = {
    "name": "An invented rate\n[meter]",
    "demandratestructure": [[{"rate": 0}], [{"rate": 18, "adj": 0.5}]],
    "demandweekdayschedule": WEEKDAY,
    "demandweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 10}]],
    "flatdemandmonths": [0] * 12,
    "lookbackpercent": 0.6,
    "lookbackmonths": [False] * 5 + [True] * 4 + [False] * 3,
}


def saved(folder, record=RECORD, encoding="utf-8"):
    (folder / "rate.json").write_text(json.dumps(record), encoding=encoding)
    return folder / "rate.json"


@pytest.mark.parametrize("wrapped", [RECORD, {"items": [RECORD]}, json.dumps(RECORD)])
def test_the_printed_tables_are_the_same_tariff(tmp_path, cli, wrapped):
    code, text, _ = cli("tariff", saved(tmp_path, wrapped, "utf-16"))
    (tmp_path / "rate.toml").write_text(text)
    tariff = read_tariff(tmp_path / "rate.toml").tariff
    assert (code, tariff) == (0, read_tariff(tmp_path / "rate.json").tariff)
    assert [str(charge.window) for charge in tariff.charges] == ["00:00-24:00", "12:00-18:00 mon-fri 06-01..09-30"]
    assert str(tariff.charges[0].price.ratchet.season) == "06-01..09-30"


def test_init_writes_a_site_file_from_a_record(tmp_path, cli):
    flags = [flag for n, flag in enumerate(FLAGS) if "--window" not in FLAGS[max(n - 1, 0) : n + 1]]
    assert cli("init", "--config", tmp_path / "site.toml", *flags, "--tariff", saved(tmp_path))[0] == 0
    assert [table.price_per_kw for table in load_site(tmp_path / "site.toml").file.charge] == [10, 18.5]
    assert len(read_tariff(tmp_path / "site.toml").tariff.charges) == 2


def test_the_example_is_a_tariff_that_a_backtest_takes(tmp_path, cli):
    file, example = load_file(tmp_path, {0: [100, 300] * 12}), Path(__file__).parents[2] / "examples" / "tariff.toml"
    flags = [
        "--tariff",
        example,
        "--power-kw",
        50,
        "--energy-kwh",
        900,
        "--bounds-kw",
        "100:300",
        "--policy",
        "offline",
    ]
    assert cli("backtest", file, *flags, "--report", tmp_path / "out.html")[0] == 0
    assert "summer-peak" in (tmp_path / "out.html").read_text()
    (period,) = json.loads(cli("backtest", file, *flags, "--json")[1])["periods"]
    assert (period["period"], period["charge"]) == ("from 2025-05-14", "summer-peak")
    assert [line["cost_without"] - line["cost"] for line in period["charges"]] == pytest.approx([600, 1000])
    assert "give one of them" in cli("backtest", file, *flags, "--energy-price", 1)[2]


def test_the_bill_of_a_load_file(tmp_path, cli):
    file = load_file(tmp_path, {0: [100, 300], 5: [400, 100]})  # A Monday, and a Saturday.
    (period,) = json.loads(cli("bill", file, "--tariff", saved(tmp_path), "--json")[1])["periods"]
    assert [(line["peak_kw"], line["cost"]) for line in period["charges"]] == [(400, 4000), (300, 5550)]
    assert "$9,550.00" in cli("bill", file, "--tariff", saved(tmp_path))[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demandrateunit": "kW daily"}, "demandrateunit is 'kW daily'"),
        ({"coincidentratestructure": [[{"rate": 4}]]}, "coincident peaks are not modelled"),
        ({"demandratchetpercentage": [0.5] * 12}, "demandratchetpercentage"),
        ({"lookbackmonths": []}, "lookbackpercent has no lookbackrange"),
        ({"demandweekdayschedule": [[7] * 24] * 12}, "names a period that has no price"),
        ({"demandweekdayschedule": WEEKDAY[:3]}, "demandweekdayschedule: list should have at least 12"),
        ({"demandwindow": 7}, "--interval-minutes"),
        ({"demandratestructure": [], "flatdemandstructure": [], "lookbackpercent": 0}, "has no demand charge"),
        ({"items": [RECORD, RECORD]}, "holds 2 URDB records"),
    ],
)
def test_a_record_that_is_not_modelled_is_refused_by_name(tmp_path, cli, change, message):
    code, _, error = cli("tariff", saved(tmp_path, RECORD | change))
    assert (code, message in error) == (1, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('unit = "kVA"', 'write quantity = "kva"'),
        ("rolling = true", "such as step_minutes = 5"),
        ('billing = "coincident"', "coincident peaks are not modelled"),
        ('days = "mo-fr"', "write it like mon-fri"),
        ('season = "May to October"', "MM-DD..MM-DD"),
        ('season = "02-30..03-31"', "'02-30' is not a month and day"),
        ("prices = [{ per_kw = 3, up_to_kw = 100 }]", "leave it off the last"),
        ("ratchet_months = 6", "does nothing without ratchet_pct"),
        ("[tariff]\nread_dates = [2025-03-12, 2025-03-01]", "list every read, in order"),
        ('[[charge]]\nname = "b"\nwindow = "00:00-24:00"\noffset_s = 30', "different offset_s"),
        ("step_minutes = 10", "step_minutes must divide interval_minutes"),
        ('statistic = "top-days"', "such as top = 3"),
        ('statistic = "overruns"', "overruns need contract_kw"),
        ("excess_price_per_kw = 3", "does nothing without contract_kw"),
        ("contract_kw = 3", "without price_per_kw"),
        ('quantity = "kva"\nmin_power_factor = 0.9', "not modelled together with quantity"),
        ("fees = [{ fee = 5, under_kw = 10 }, { fee = 4 }]", "the fees are not steps"),
        ("[tariff]\npower_factor = 0.9", "power_factor does nothing without"),
        ('[[charge]]\nname = "b"\nwindow = "00:00-24:00"\nprice_per_kw = 3', "'demand' has no price"),
    ],
)
def test_a_mistake_in_the_tables_names_its_fix(tmp_path, cli, line, message):
    (tmp_path / "rate.toml").write_text(f'[[charge]]\nwindow = "12:00-18:00"\n{line}')
    code, _, error = cli("tariff", tmp_path / "rate.toml")
    assert (code, message in error) == (1, True)


def test_json_that_nests_without_end_is_refused(tmp_path, cli):
    (tmp_path / "rate.json").write_text("[" * 500_000)
    assert "not valid JSON" in cli("tariff", tmp_path / "rate.json")[2]
