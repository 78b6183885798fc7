"""Made prices in the less usual downloads, and in tables that give their zone in different places."""

import json
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest

from edge_agent.errors import UserError
from edge_agent.price_files.reader import parse_prices
from edge_agent.price_files.series import PriceHints
from tests.price_files.test_markets import CET, FAR_AWAY, comma, lines, made, utc, workbook

ROWS = made(CET, (6, 3), 60)
IN_MARKET_TIME = [(a, b.astimezone(ZoneInfo("Etc/GMT-10")), p) for a, b, p in ROWS]


def read(data, *columns, **hints):
    data = data.encode() if isinstance(data, str) else data
    return parse_prices(data, "it", PriceHints(columns, site_zone=FAR_AWAY, **hints))


def assert_right(series, rows=ROWS):
    assert series.starts_s.tolist() == [start.timestamp() for start, *_ in rows]
    assert series.per_kwh == pytest.approx([price / 1000 for *_, price in rows])


def span(start, form="%d.%m.%Y %H:%M"):
    return f"{start:{form}} - {start + timedelta(hours=1):{form}}"


@pytest.mark.parametrize(
    ("heading", "form", "zone"),
    [
        ("Time;Time Zone", "%Y-%m-%d %H:%M;UTC", UTC),
        ("Datum;von;Zeitzone von", "%d.%m.%Y;%H:%M;%Z", CET),
        ("Time;tz", "%Y-%m-%d %H:%M;Europe/Berlin", CET),
        ("Time;Time Zone", "%Y-%m-%dT%H:%M:%S%z;local", CET),
        ("Start (Europe/Helsinki)", "%Y-%m-%d %H:%M", ZoneInfo("Europe/Helsinki")),
        ("Time zone:;UTC\nTime", "%Y-%m-%d %H:%M", UTC),
        ("datetimeutc", "%Y-%m-%d %H:%M", UTC),
        ("Date;Hour (UTC)", "%Y-%m-%d;%H", UTC),
    ],
)
def test_a_zone_is_obeyed_wherever_it_is_stated(heading, form, zone):
    assert_right(read(lines(f"{heading};Price EUR/MWh", (f"{a.astimezone(zone):{form}};{p}" for a, _, p in ROWS))))


def test_a_column_of_zones_that_is_not_understood_is_refused():
    text = lines("Time,Time Zone,Price EUR/MWh", (f"{a:%Y-%m-%d %H:%M},Romance,{p}" for a, _, p in ROWS))
    with pytest.raises(UserError, match=r"'Romance'.*set prices_timezone"):
        read(text)
    assert_right(read(text, file_zone=CET))


def test_entsoe_with_no_unit_in_its_heading():
    assert_right(read(lines("MTU (CET/CEST),Price,Currency", (f"{span(a)},{p},EUR" for a, _, p in ROWS))))


def test_entsoe_with_each_line_saved_as_one_cell():
    rows = (f'"{span(a)},""{p}"""' for a, _, p in ROWS)
    assert_right(read(lines('"MTU (CET/CEST),""Day-ahead Price [EUR/MWh]"""', rows)))


def test_one_day_of_entsoe_under_a_heading_of_several_rows():
    heading = [["MTU", "BZN|NL"], ["", "Without Sequence"], ["", "Day-ahead Price (EUR/MWh)"]]
    rows = [[span(a, "%d/%m/%Y %H:%M:%S"), p] for a, _, p in ROWS[:24]]
    assert_right(read(workbook(prices=heading + rows)), ROWS[:24])


def test_the_monthly_files_of_entsoe():
    heading = "InstanceCode\tDateTime(UTC)\tResolutionCode\tMapCode\tContractType\tSequence\tPrice[Currency/MWh]"
    series = (("AT\tDay-ahead\t1", 0), ("AT\tDay-ahead\t2", 1), ("AT\tIntraday\t1", 2), ("BE\tDay-ahead\t", 3))
    rows = (f"c{a.day}x{n}\t{utc(a)}\tPT60M\t{name}\t{p + n}" for a, _, p in ROWS for name, n in series)
    text = lines(heading, rows)
    assert_right(read(text, "AT"))
    with pytest.raises(UserError, match="one of 'AT', 'BE' to"):
        read(text)


def test_nord_pools_yearly_page():
    head = (
        "<tr><td colspan=4>Elspot Prices in EUR/MWh</td></tr><tr><td></td><td>Hours</td><td>SYS</td><td>DK1</td></tr>"
    )
    rows = (f"<tr><td>{a:%d-%m-%Y}<td>{a:%H}&nbsp;-&nbsp;{b:%H}<td>3,10<td>{comma(p)}" for a, b, p in ROWS)
    assert_right(read(lines(f"<html><body><table>{head}", rows), "DK1"))


@pytest.mark.parametrize("page", ["<html><p>Sign in</p></html>", "<html>" + "<a " * 200_000], ids=["plain", "unclosed"])
def test_a_page_without_prices_is_refused(page):
    with pytest.raises(UserError, match="web page"):
        read(page)


def test_nord_pools_older_json():
    def row(start, end, price, is_extra=False):
        areas = [{"Name": "SE4", "Value": "1,00"}, {"Name": "SE3", "Value": comma(price)}]
        times = {"StartTime": f"{start:%Y-%m-%dT%H:%M:%S}", "EndTime": f"{end:%Y-%m-%dT%H:%M:%S}"}
        return {"Columns": areas, **times, "IsExtraRow": is_extra}

    rows = [*(row(*each) for each in ROWS[:24]), row(ROWS[0][0], ROWS[23][1], 55, is_extra=True)]
    assert_right(read(json.dumps({"data": {"Rows": rows}, "currency": "EUR"}), "SE3"), ROWS[:24])


def test_an_aemo_report_whose_prices_follow_a_long_table():
    flows = (f"D,TRADING,FLOW,2,{b:%Y/%m/%d %H:%M},-224" for _, b, _ in IN_MARKET_TIME)
    prices = (f"D,TRADING,PRICE,3,{b:%Y/%m/%d %H:%M},{p}" for _, b, p in IN_MARKET_TIME)
    rows = ["I,TRADING,FLOW,2,SETTLEMENTDATE,MWFLOW", *flows, "I,TRADING,PRICE,3,SETTLEMENTDATE,RRP", *prices]
    assert_right(read(lines("C,NEMP.WORLD,TRADINGIS", rows)))


def test_aemos_dashboard():
    rows = (f"{b:%d/%m/%Y %H:%M},{p},7000" for _, b, p in IN_MARKET_TIME)
    assert_right(read(lines("Settlement Date,Spot Price ($/MWh),Scheduled Demand (MW)", rows)))


def test_hours_that_are_not_recognised_are_not_offered_as_series():
    with pytest.raises(UserError, match="'from0' is not a time"):
        read(lines("Date,Product,Price EUR/MWh", (f"{a:%Y-%m-%d},from{a.hour},{p}" for a, _, p in ROWS)))
