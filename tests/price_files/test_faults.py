"""How long a price lasts, and what becomes of prices that are missing or cannot be true."""

import json
import subprocess
import sys
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.config.tariff_file import read_tariff
from edge_agent.errors import UserError
from edge_agent.price_files.reader import parse_prices
from edge_agent.price_files.series import PriceHints
from tests.rig import NOON_S, load_file

BERLIN = ZoneInfo("Europe/Berlin")
HEADING = "timestamp,price_per_kwh\n"
MIDNIGHT_S = NOON_S - 12 * 3600  # 2025-06-02, in UTC.
WEEK = np.round(np.tile(0.08 + 0.09 * np.sin(np.arange(24) / 3.8), 7), 5)


def read(text, **hints):
    return parse_prices(text.encode(), "it", PriceHints(**{"site_zone": BERLIN} | hints))


def hourly(prices, heading=HEADING):
    return heading + "".join(
        f"{datetime.fromtimestamp(MIDNIGHT_S + 3600 * n, UTC):%Y-%m-%dT%H:%MZ},{price}\n"
        for n, price in enumerate(prices)
    )


def faults(text, **hints):
    try:
        return " ".join(fault.message for fault in read(text, **{"site_zone": UTC} | hints).faults)
    except UserError as error:
        return str(error)


def tariff_with(folder, text, energy="", zone=None):
    (folder / "prices.csv").write_text(text)
    charge = '[[charge]]\nwindow = "00:00-24:00"\ninterval_minutes = 60\nprice_per_kw = 15'
    (folder / "tariff.toml").write_text(f'{charge}\n[[energy]]\nprices_file = "prices.csv"\n{energy}')
    return read_tariff(folder / "tariff.toml", zone=zone).tariff


@pytest.mark.parametrize(
    "text",
    [
        HEADING + "2025-06-02T12:00Z,0.1\n2025-06-02T13:00Z,-0.2",
        HEADING + "20250602T130000Z,-0.2\n2025-06-02T14,0.1\n2025-06-02T14,0.1",
        HEADING + "02.06.2025 14:00,0.1\n02.06.2025 15:00,-0.2",
        "\ufeffsep=;\r\nPrice Per Kwh;Zone;Timestamp\r\n0,1;DE;2025-06-02 14:00\r\n-0,2;DE;2025-06-02 15:00\r\n;;\r\n",
        "2025-01-01,5\n2025-01-02,6\nend,export_price,timestamp,price_per_kwh\n"
        + "".join(f"2025-06-02T{n}:10Z,9,2025-06-02T{n}:00Z,{price}\n" for n, price in ((12, 0.1), (13, -0.2))),
    ],
)
def test_a_price_holds_from_its_stamp_to_the_next_and_the_last_for_one_step(text):
    prices = read(text).at(NOON_S + 1800 * np.arange(-1, 5), 900)
    assert prices == pytest.approx([np.nan, 0.1, 0.1, -0.2, -0.2, np.nan], nan_ok=True)


def test_an_interval_weighs_each_price_by_the_time_that_it_lasts():
    series = read(HEADING + "2025-06-02T12:00Z,0.1\n2025-06-02T12:10Z,0.4\n2025-06-02T12:20Z,0.7")
    assert series.at(np.array([NOON_S, NOON_S + 900]), 900) == pytest.approx([0.2, 0.6])


@pytest.mark.parametrize("stamp", [datetime.isoformat, "{:%Y-%m-%d %H:%M}".format], ids=["offsets", "bare"])
@pytest.mark.parametrize("zone", [BERLIN, None])
def test_a_year_of_hours_and_then_quarter_hours_prices_every_hour_of_the_wall_clock(stamp, zone):
    first_s, turn_s, end_s = (
        int(datetime(*day, tzinfo=BERLIN).timestamp()) for day in ((2025, 3, 1), (2025, 10, 1), (2026, 1, 1))
    )
    moments = [
        datetime.fromtimestamp(time_s, BERLIN) for time_s in (*range(first_s, turn_s, 3600), *range(turn_s, end_s, 900))
    ]
    text = HEADING + "".join(
        f"{stamp(each)},{0.03 if each.month < 10 else 0.01 if each.minute else 0.09}\n" for each in moments
    )
    series = read(text, site_zone=zone, wall_clock=True)
    assert series.at(np.arange(first_s, end_s, 3600) + 3600, 3600) == pytest.approx(0.03)
    assert series.faults == ()


def test_a_file_with_24_rows_on_every_day_and_one_with_a_row_a_day_have_no_gap():
    for stamps in ([f"{day} {hour:02}:00" for day in (25, 26) for hour in range(24)], ["25", "26", "27"]):
        assert read(HEADING + "".join(f"2025-10-{stamp},0.1\n" for stamp in stamps)).faults == ()


def test_aemos_half_hours_and_then_five_minutes_end_at_their_stamps():
    ends = ["09/30 22:30", "09/30 23:00", "09/30 23:30", "10/01 00:00", "10/01 00:05", "10/01 00:10", "10/01 00:15"]
    series = read("REGION,SETTLEMENTDATE,RRP\n" + "".join(f"SA1,2021/{end}:00,50\n" for end in ends))
    assert (series.ends_s - series.starts_s).tolist() == [1800] * 4 + [300] * 3


@pytest.mark.parametrize(("minutes", "lost"), [(60, [19]), (15, [76]), (15, [77, 78, 79]), (15, [77, 79]), (60, [2])])
def test_a_lost_row_is_never_filled(minutes, lost):
    sunday_s = MIDNIGHT_S - 50 * 86_400  # In April, when the clocks of some zones change, but not on this day.
    starts_s = sunday_s + 60 * minutes * np.arange(1440 // minutes)
    text = HEADING + "".join(f"{np.datetime64(int(time_s), 's')},0.1\n" for time_s in np.delete(starts_s, lost))
    assert np.flatnonzero(np.isnan(read(text, site_zone=None).at(starts_s, 60 * minutes))).tolist() == lost


@pytest.mark.parametrize("value", ["", "n/a", "nan", "-9999", "9999", "-999", "1e308", "1e12", "85", "-8", "oops"])
def test_a_price_that_is_none_is_named_with_its_date(value):
    assert "2025-06-03 06:00" in faults(hourly([*WEEK[:30], value, *WEEK[31:]]))


@pytest.mark.parametrize("value", ["-9999", "9999", "99999.00", "-999.9", "9999.99"])
def test_so_is_a_placeholder_for_a_mwh(value):
    text = hourly([*WEEK[:30] * 1000, value, *WEEK[31:] * 1000], "start,price EUR/MWh\n")
    assert "from 2025-06-03 06:00 to 2025-06-03 07:00, it has the placeholder" in faults(text)


@pytest.mark.parametrize(("currency", "size"), [("", 1), ("EUR", 1), ("EUR", 0.2), ("EUR", 4), ("HUF", 400), ("$", 1)])
@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize(("first", "end"), [(24, 168), (144, 168), (48, 72), (158, 168)])
def test_a_scale_that_is_out_by_a_thousand_is_named_with_its_date_and_never_used(currency, size, factor, first, end):
    prices = WEEK * size
    prices[first:end] *= factor
    said = faults(hourly(prices), currency=currency)
    assert f"from 2025-06-{2 + first // 24:02} " in said
    assert "prices seem to be" in said
    found = read(hourly(prices), currency=currency).at(MIDNIGHT_S + 3600 * np.arange(168), 3600)
    assert np.isnan(found[first:end]).mean() > 0.85
    assert found[:first] == pytest.approx(prices[:first])


@pytest.mark.parametrize(
    ("size", "hints"),
    [
        *((size, {"currency": "EUR"}) for size in (0.2, 1, 4)),
        (400, {"currency": "HUF"}),
        (1, {"tariff_per_kwh": 0.075}),
        (1, {"currency": "$", "tariff_per_kwh": 0.075}),
    ],
)
def test_a_whole_file_that_is_too_high_for_its_currency_or_its_tariff_is_refused(size, hints):
    with pytest.raises(UserError, match=r"from 2025-06-02 .* prices seem to be for a MWh"):
        read(hourly(WEEK * size * 1000), **hints)


@pytest.mark.parametrize(
    ("prices", "hints", "note"),
    [
        (WEEK * 200, {}, "unusually high"),
        ([*WEEK[:32] * 200, *[0.01] * 11, *WEEK[43:] * 200], {}, "unusually high"),
        (WEEK * 1000, {"currency": "$"}, "unusually high"),
        (WEEK / 1000, {}, "unusually low"),
        ([*WEEK[:32] / 200, 0.02, 0.03, *WEEK[34:] / 200], {"currency": "EUR", "tariff_per_kwh": 0.1}, "unusually low"),
        (WEEK * 0.4, {"currency": "HUF"}, "unusually low"),
    ],
    ids=["yen", "yen-with-a-sunny-day", "pesos", "glut", "glut-with-a-spike", "glut-in-forint"],
)
def test_an_unusual_file_that_nothing_contradicts_is_used_whole_with_a_note(prices, hints, note):
    series = read(hourly(prices), **hints)
    assert (series.faults, series.per_kwh) == ((), pytest.approx(prices))
    assert [note in each for each in series.origin.notes] == [True]


@pytest.mark.parametrize(
    ("prices", "hints"),
    [
        ([*WEEK[:40], *[17.5] * 6, -1, *WEEK[47:]], {"currency": "AUD"}),
        ([*WEEK[:48], *[0.00001, 0, -0.00001, 0.0001] * 12, *WEEK[96:]], {"currency": "EUR"}),
        ([*WEEK[:32], *[0.00001] * 10, *WEEK[42:]], {"currency": "EUR"}),
        ([*WEEK[:48], 0.01, 0.001, *[0.0001] * 30, 0.001, 0.01, *WEEK[82:]], {"currency": "EUR"}),
        (WEEK * 0, {}),
        (WEEK * 200, {"currency": "¥"}),
        (WEEK * 200, {"tariff_per_kwh": 9}),
        (WEEK * 15_000, {"currency": "Rp"}),
        (WEEK * 1000, {"currency": "$", "tariff_per_kwh": 50}),
    ],
    ids=["scarcity", "two-windy-days", "sunny-noon", "slide", "free", "yen", "unnamed-yen", "rupiah", "pesos"],
)
def test_true_prices_get_no_note(prices, hints):
    assert faults(hourly(prices), **hints) == ""


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        (hourly([80, 90], "timestamp,price\n"), {}, "set prices_unit"),
        (hourly(WEEK * 1000, "timestamp,price\n"), {"unit": "EUR/kWh"}, "for a MWh"),
        (hourly(WEEK, "timestamp,price\n"), {"unit": "EUR/MWh"}, "for a kWh"),
        (hourly(WEEK * 100), {"currency": "GBP"}, "in cents"),
        (hourly([80, 90], "start,price SEK/MWh\n"), {"currency": "€"}, "in SEK, and the tariff's currency is €"),
        (hourly([80, 90], "start,Export price (p/kWh)\n"), {}, "for export"),
        (hourly([80, 90], "timestamp,kwh\n"), {}, "holds prices"),
        (hourly(WEEK), {"columns": ("SE3",)}, "no heading or label starts with 'SE3'"),
        (HEADING + "2025-06-02T12:00,0.1\n2025-06-02T12:00,0.2", {}, "2025-06-02 12:00 has two prices"),
        (HEADING + "2025-06-02T12:00,0,1\n2025-06-02T13:00,0,2", {}, "line 2"),
        (HEADING + "01/02/2025 12:00,0.1\n01/02/2025 13:00,0.2", {}, "set prices_dates to day-first or month-first"),
        ("time,EUR/MWh\n2025-06-02 12:00,80\n2025-06-03 00:00,90", {}, "set prices_stamps"),
        (
            "from,to,EUR/MWh\n" + "".join(f"2025-06-02 1{n}:00,2025-06-02 1{n + 2}:00,80\n" for n in range(4)),
            {},
            "overlaps",
        ),
        (hourly(["MCC,1", "MCC,2"], "INTERVALSTARTTIME_GMT,LMP_TYPE,MW\n"), {}, "only 'MCC'"),
        (HEADING + "2025-06-02T12:00,0.1", {}, "fewer than two"),
        (HEADING, {}, "no rows with a date"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason></Acknowledgement_MarketDocument>",
            {},
            "No matching data",
        ),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "not valid XML"),
        ("<a>" * 99, {}, "limit of 16 levels"),
        ('{"a":' * 99, {}, "limit of 16 levels"),
    ],
)
def test_a_doubtful_file_is_refused(text, hints, message):
    with pytest.raises(UserError, match=message):
        read(text, **hints)


def test_near_a_fault_or_past_the_end_every_kwh_has_one_price_that_is_not_zero(tmp_path):
    tariff = tariff_with(tmp_path, hourly([*WEEK[:72], -9999, *WEEK[73:]]))
    for day, is_flat in ((-1, True), (0, False), (1, True), (3, True), (4, False), (6, False), (7, True)):
        prices, export_prices = tariff.prices_ahead(NOON_S + 86_400 * day, 24)
        assert bool(tariff.price_problem(NOON_S + 86_400 * day)) == is_flat
        if is_flat:
            assert 0.05 < prices[0] < 0.15
            assert {*prices, *export_prices} == {prices[0]}
        else:
            assert prices == pytest.approx(np.roll(WEEK[:24], -12))


def test_a_file_needs_only_the_hours_of_its_own_table(tmp_path):
    text = hourly(price if 16 <= n % 24 < 21 else "" for n, price in enumerate(WEEK))
    tariff = tariff_with(tmp_path, text, 'window = "16:00-21:00"\n[[energy]]\nprice_per_kwh = 0.3')
    assert (list(tariff.price_faults()), tariff.price_problem(NOON_S + 86_400)) == ([], None)


def test_inspect_says_what_it_understood_and_takes_load_for_load(tmp_path, cli):
    file = tmp_path / "file.csv"
    file.write_text(hourly(["80,1", "-9999,2", "20,3", "50,4"], "start,NO1 price (EUR/MWh),NO2 price (EUR/MWh)\n"))
    assert "give --column" in cli("inspect", file)[2]
    found = json.loads(cli("inspect", file, "--column", "NO1", "--timezone", "Europe/Oslo", "--json")[1])
    assert (found["prices"], found["unit"], found["mean_per_kwh"]) == (3, "EUR per MWh", 0.05)
    assert found["highest_start"] == "2025-06-02T02:00:00"
    assert "Fault   from 2025-06-02 01:00" in cli("inspect", file, "--column", "NO1")[1]
    file.write_text(hourly(["0.1,40", "0.2,50"], "timestamp,price_per_kwh,kw\n"))
    assert json.loads(cli("inspect", file, "--json")[1])["peak_kw"] == 50
    assert json.loads(cli("inspect", file, "--json", "--prices")[1])["highest_per_kwh"] == 0.2


def test_the_daemon_imports_none_of_the_price_reader():
    code = "import sys, edge_agent.cli.main, edge_agent.daemon.service; print([m for m in sys.modules if '.price_files' in m])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("command", ["backtest", "size"])
def test_a_missing_price_is_refused_before_any_run(tmp_path, cli, monkeypatch, command):
    monkeypatch.setattr("edge_agent.study.backtest._result", None)
    tariff_with(tmp_path, hourly([*WEEK[:60], -9999, *WEEK[61:]]))
    file = load_file(tmp_path, {day: [200] * 96 for day in range(3)})
    flags = ["--tariff", tmp_path / "tariff.toml", "--bounds-kw", "100:300", "--power-kw", 50, "--energy-kwh", 50]
    code, _, said = cli(command, file, *flags)
    assert (code, "has no price for 2025-06-04 12:00" in said) == (1, True)
