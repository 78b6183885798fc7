"""The same made prices, in each market's layout, through both clock changes."""

import io
import json
import os
import zipfile
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edge_agent.config.tariff_file import read_tariff
from edge_agent.errors import UserError
from edge_agent.price_files.reader import parse_prices
from edge_agent.price_files.series import PriceHints

CET, LONDON, EASTERN = map(ZoneInfo, ("Europe/Berlin", "Europe/London", "America/New_York"))
FAR_AWAY = ZoneInfo("Asia/Tokyo")
SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "exports" / "made2"
LAYOUTS = {}


def layout(zone, *columns, minutes=60, **hints):
    def register(write):
        LAYOUTS[write.__name__] = (write, zone, minutes, {"site_zone": FAR_AWAY, "columns": columns} | hints)

    return register


def made(zone, first_day, minutes):
    """Three days of starts, ends and prices for a MWh."""
    first = datetime(2025, *first_day, tzinfo=zone)
    times_s = range(int(first.timestamp()), int((first + timedelta(3)).timestamp()), 60 * minutes)
    return [
        (datetime.fromtimestamp(time_s, zone), datetime.fromtimestamp(time_s + 60 * minutes, zone), n * 37 % 211 - 9.25)
        for n, time_s in enumerate(times_s)
    ]


def days(rows):
    return [(day, [price for *_, price in each]) for day, each in groupby(rows, lambda row: row[0].date())]


def lines(heading, rows):
    return "\r\n".join([heading, *rows]) + "\r\n"


def comma(price):
    return f"{price:.2f}".replace(".", ",")


def utc(moment):
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S}"


def us(moment):
    return f"{moment.month}/{moment.day}/{moment.year} {(moment.hour - 1) % 12 + 1}:{moment:%M:%S %p}"


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for number, text in enumerate(files):
            archive.writestr(f"part{number}", text)
    return saved.getvalue()


@layout(CET)
def entsoe_old(rows):
    text = (f'"{a:%d.%m.%Y %H:%M} - {a + timedelta(hours=1):%d.%m.%Y %H:%M}","{p}","EUR"' for a, _, p in rows)
    return lines('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FI"', text)


@layout(CET, "DE-LU", minutes=15)
def entsoe_new(rows):
    def stamp(moment):
        return f"{moment:%d/%m/%Y %H:%M:%S}" + f" ({moment.tzname()})" * (
            moment.weekday() == 6 and 1 <= moment.hour <= 3
        )

    heading = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    return lines(
        heading,
        (
            f'"{stamp(a)} - {stamp(b)}","BZN|DE-LU","Sequence Sequence {n}","{p * n}","",""'
            for a, b, p in rows
            for n in (2, 1)
        ),
    )


@layout(CET)
def entsoe_in_utc(rows):
    text = (f"{a.astimezone(UTC):%d.%m.%Y %H:%M} - {b.astimezone(UTC):%d.%m.%Y %H:%M},{p}" for a, b, p in rows)
    return lines("MTU (UTC),Day-ahead Price [EUR/MWh]", text)


@layout(CET)
def entsoe_workbook(rows):
    sheet = [["Day-ahead Prices"], ["Day-ahead Prices [12.1.D]"], ["01.01.2025 00:00 - 01.01.2026 00:00 - CET/CEST"]]
    for day, each in groupby(rows, lambda row: row[0].date()):
        sheet += [[f"{day:%d.%m.%Y}"], ["MTU", "BZN|FI"], [None, "Day-ahead Price"], [None, "[EUR / MWh]"]]
        sheet += [[f"{a:%H:%M} - {(a.hour + 1) % 24:02}:00", str(p)] for a, _, p in each]
    return workbook(prices=sheet)


@layout(CET)
def entsoe_xml_of_two_auctions(rows):
    def series(sequence):
        points = "".join(
            f"<Point><position>{n}</position><price.amount>{p * sequence}</price.amount></Point>"
            for n, (*_, p) in enumerate(rows, 1)
        )
        tag = "classificationSequence_AttributeInstanceComponent.position"
        return f"""<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
        <{tag}>{sequence}</{tag}><Period><timeInterval><start>{utc(rows[0][0])}Z</start><end>{utc(rows[-1][1])}Z</end></timeInterval>
        <resolution>PT60M</resolution>{points}</Period></TimeSeries>"""

    return (
        f'<Publication_MarketDocument xmlns="urn:made">{series(2)}{series(1)}{series(1)}</Publication_MarketDocument>'
    )


@layout(CET, minutes=15)
def hours_repeated_as_quarters(rows):
    hours = [(a, rows[n + 3][1], p) for n, (a, _, p) in enumerate(rows) if not a.minute]
    return lines(
        "Note,MTU start,MTU end,Price [EUR/MWh]", (f"x,{a.isoformat()},{b.isoformat()},{p}" for a, b, p in hours + rows)
    )


@layout(CET, "Germany")
def smard_in_english(rows):
    heading = (
        "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions;Belgium [€/MWh] Calculated resolutions"
    )
    return lines(heading, (f"{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{p};1,001.50" for a, b, p in rows))


@layout(CET, "osterreich", minutes=15)
def smard_with_a_column_of_times(rows):
    heading = (
        "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Österreich [€/MWh] Originalauflösungen"
    )
    return lines(heading, (f"{a:%d.%m.%Y;%H:%M};{b:%H:%M};-;{comma(p)}" for a, b, p in rows)).encode("cp1252")


@layout(CET, "NO1")
def nord_pool_csv(rows):
    heading = "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)"
    return lines(heading, (f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{p};3.5" for a, b, p in rows))


@layout(CET, "FI")
def nord_pool_workbook(rows):
    headings = [["Delivery Start (CET)", "Delivery End (CET)", "EE", "FI"], [None, None, "Price (EUR)", "Price (EUR)"]]
    return workbook(prices=headings + [[a.replace(tzinfo=None), b.replace(tzinfo=None), 3.5, p] for a, b, p in rows])


@layout(CET, "Oslo")
def nord_pool_elspot(rows):
    heading = "Elspot Prices in DKK/MWh;;;\nData was last updated 31-12-2025;;;\n;Hours;SYS;Oslo"
    return lines(heading, (f"{a:%d-%m-%Y;%H}\xa0-\xa0{(a.hour + 1) % 24:02};3,5;{comma(p)}" for a, _, p in rows))


@layout(CET, "SE3", minutes=15, currency="kr")
def nord_pool_json(rows):
    entries = [
        {"deliveryStart": f"{utc(a)}Z", "deliveryEnd": f"{utc(b)}Z", "entryPerArea": {"SE4": 1, "SE3": p}}
        for a, b, p in rows
    ]
    about = {"deliveryDateCET": "2025-03-29", "deliveryAreas": ["SE3", "SE4"], "currency": "SEK", "exchangeRate": 11.2}
    return json.dumps(about | {"multiAreaEntries": entries, "blockPriceAggregates": entries[:3]})


@layout(CET, "DK2", currency="EUR")
def energinet_newest_first(rows):
    text = (
        f"{utc(a)};{a:%Y-%m-%d %H:%M};DK{n};{comma(p * 7.5)};{comma(p + 2 - n)}"
        for a, _, p in rows[::-1]
        for n in (1, 2)
    )
    return lines("HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", text)


@layout(CET, "Precio marginal en el sistema port", minutes=15)
def omie_quarter_hours_in_a_zip(rows):
    def day_text(day, prices):
        title = f"OMIE - Mercado de electricidad;Fecha Emisión :26/01/2026 - 12:36;;{day:%d/%m/%Y};Precio del mercado diario (EUR/MWh);;;;\n"
        periods = "".join(f";H{n // 4 + 1}Q{n % 4 + 1}" for n in range(len(prices)))
        labels = (
            "Precio marginal en el sistema español (EUR/MWh)",
            "Precio marginal en el sistema portugués (EUR/MWh)",
            "Potencia total (MW)",
        )
        body = (
            label + "".join(f";   {comma(p * k)}" for p in prices) + ";"
            for label, k in zip(labels, (2, 1, 99), strict=True)
        )
        return lines(f"{title}\n{periods};", [*body, ";" * 97]).encode("cp1252")

    return zipped(day_text(*each) for each in days(rows))


@layout(CET, "Espa")
def omie_marginalpdbc(rows):
    return lines(
        "MARGINALPDBC;",
        [*(f"{day:%Y;%m;%d};{n};3.5;{p};" for day, prices in days(rows) for n, p in enumerate(prices, 1)), "*"],
    )


@layout(ZoneInfo("Etc/GMT-10"), "SA1", minutes=5)
def aemo_report(rows):
    heading = "C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2025/12/01,15:20:11\nI,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,RRP,RAISE6SECRRP,LASTCHANGED"
    runs = (("NSW1", 0, 5), ("SA1", 0, 0), ("SA1", 1, 7))
    text = (
        f'D,DISPATCH,PRICE,5,"{b:%Y/%m/%d %H:%M:%S}",1,{region},{n},{p + more},1.5,"{a:%Y/%m/%d %H:%M}:06"'
        for a, b, p in rows
        for region, n, more in runs
    )
    return lines(heading, [*text, 'C,"END OF REPORT",4'])


@layout(ZoneInfo("Etc/GMT-10"), minutes=30)
def aemo_saved_by_a_spreadsheet(rows):
    return lines(
        "RRP ($/MWh),Settlement Date,TOTALDEMAND,REGION",
        (f"{p},{b.day}/{b:%m/%Y} {b.hour}:{b:%M},{4000 + p},VIC1" for _, b, p in rows),
    )


@layout(EASTERN, "TH_SP15", minutes=15)
def caiso_real_time_in_a_zip(rows):
    heading = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,XML_DATA_ITEM,POS,PRC,GROUP"
    parts = (("NP15", "LMP,LMP_PRC", 1), ("SP15", "MCC,LMP_CONG_PRC", 2), ("SP15", "LMP,LMP_PRC", 0))
    text = [
        f"{utc(a)}-00:00,{utc(b)}-00:00,{a:%Y-%m-%d},{a.hour + 1},TH_{node}_GEN-APND,{kind},1,{p + more},1"
        for a, b, p in rows
        for node, kind, more in parts
    ]
    return zipped([lines(heading, np.random.default_rng(1).permutation(text))])


@layout(EASTERN)
def caiso_xml(rows):
    items = (
        f"<REPORT_DATA><DATA_ITEM>{item}</DATA_ITEM><INTERVAL_NUM>{a.hour}</INTERVAL_NUM><INTERVAL_START_GMT>{utc(a)}-00:00</INTERVAL_START_GMT><INTERVAL_END_GMT>{utc(b)}-00:00</INTERVAL_END_GMT><VALUE>{p + more}</VALUE></REPORT_DATA>"
        for item, more in (("LMP_ENE_PRC", 1), ("LMP_PRC", 0))
        for a, b, p in rows
    )
    return f'<OASISReport xmlns="urn:made">{"".join(items)}</OASISReport>'


@layout(EASTERN, "51288")
def pjm(rows):
    heading = "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,zone,system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da,row_is_current,version_nbr"
    nodes = (("1,PJM-RTO", "True,1", 4), ("51288,WESTERN HUB", "False,1", 3), ("51288,WESTERN HUB", "True,2", 0))
    return lines(
        heading,
        (
            f"{us(a.astimezone(UTC))},{us(a)},{node},,,HUB,,{p - 2},{p + more},1.5,0.5,{version}"
            for a, _, p in rows
            for node, version, more in nodes
        ),
    )


@layout(EASTERN)
def pjm_json_in_local_time(rows):
    return json.dumps(
        {
            "items": [
                {"datetime_beginning_ept": f"{a:%Y-%m-%dT%H:%M:%S}", "total_lmp_rt": p, "row_is_current": True}
                for a, _, p in rows
            ]
        }
    )


@layout(LONDON, "value_exc", minutes=30)
def octopus_json(rows):
    results = [
        {
            "value_exc_vat": p / 10,
            "value_inc_vat": p * 0.105,
            "valid_from": f"{utc(a)}Z",
            "valid_to": f"{utc(b)}Z",
            "payment_method": None,
        }
        for a, b, p in rows[::-1]
    ]
    return json.dumps({"count": len(rows), "next": None, "results": results})


@layout(LONDON, minutes=30)
def octopus_csv(rows):
    return lines(
        "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)",
        (f"{a:%d/%m/%Y %H:%M},{b:%d/%m/%Y %H:%M},{p / 10},5" for a, b, p in rows),
    )


@layout(LONDON, minutes=30, unit="p/kWh")
def no_headings(rows):
    return "\n".join(f"{utc(a)}+00:00,{a:%H:%M},C,London,{p / 10}" for a, _, p in rows)


@layout(CET)
def energy_charts(rows):
    return json.dumps(
        {"unix_seconds": [int(a.timestamp()) for a, *_ in rows], "price": [p for *_, p in rows], "unit": "EUR / MWh"}
    )


@layout(CET)
def awattar(rows):
    return json.dumps(
        {
            "data": [
                {
                    "start_timestamp": int(a.timestamp()) * 1000,
                    "end_timestamp": int(b.timestamp()) * 1000,
                    "marketprice": p,
                    "unit": "Eur/MWh",
                }
                for a, b, p in rows
            ]
        }
    )


@layout(CET, site_zone=CET)
def cents_beside_the_load_newest_first(rows):
    return lines(
        "Zeit;Verbrauch (kWh);Preis (ct/kWh);Kosten (EUR)",
        (f"{a:%d.%m.%Y %H:%M};4,5;{str(p / 10).replace('.', ',')};1,25" for a, _, p in rows[::-1]),
    )


@layout(CET, site_zone=CET)
def a_row_for_each_day(rows):
    heading = "Prices in EUR/MWh\nDate," + ",".join(f"Hour {n}" for n in range(1, 26)) + ",Baseload"
    return lines(
        heading,
        (",".join([str(day), *map(str, prices), *[""] * (25 - len(prices)), "88.5"]) for day, prices in days(rows)),
    )


@layout(CET, site_zone=CET)
def a_sheet_for_each_day(rows):
    return workbook(
        **{
            f"d{day}": [["Data", "Ora", "PUN (€/MWh)"], *([f"{day:%Y%m%d}", n, p] for n, p in enumerate(prices, 1))]
            for day, prices in days(rows)
        }
    )


@layout(EASTERN, site_zone=EASTERN)
def hour_ending_with_dollar_signs(rows):
    return lines(
        "Date,Hour Ending,Price per MWh",
        (f"{a:%m/%d/%Y},{a.hour + 1:02}:00,{f'${p}' if p > 0 else f'(${-p})'}" for a, _, p in rows),
    )


@pytest.mark.parametrize("season", ["spring", "autumn", "summer"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_prices_that_were_written(name, season):
    write, zone, minutes, hints = LAYOUTS[name]
    first_days = {"spring": (3, 8), "autumn": (11, 1)} if zone is EASTERN else {"spring": (3, 29), "autumn": (10, 25)}
    rows = made(zone, first_days.get(season, (6, 3)), minutes)
    data = write(rows)
    series = parse_prices(data.encode() if isinstance(data, str) else data, "it", PriceHints(**hints))
    assert series.starts_s.tolist() == [start.timestamp() for start, *_ in rows]
    assert series.ends_s.tolist() == [end.timestamp() for _, end, _ in rows]
    assert series.per_kwh == pytest.approx([price / 1000 for *_, price in rows])
    assert (series.faults, series.origin.notes) == ((), ())


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, (*_, hints) in LAYOUTS.items()
        if hints["columns"] and name not in ("entsoe_new", "smard_with_a_column_of_times")
    ],
)
def test_of_several_prices_none_is_guessed(name):
    write, zone, minutes, _ = LAYOUTS[name]
    data = write(made(zone, (6, 3), minutes))
    with pytest.raises(UserError, match=r"several prices.*prices_column"):
        parse_prices(data.encode() if isinstance(data, str) else data, "it", PriceHints())


def test_the_shared_samples_have_their_right_answers(tmp_path):
    if not SAMPLES.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the samples are not in ../shared/exports")
    for name, right in json.loads((SAMPLES / "expected.json").read_text())["prices"].items():
        keys = "".join(f'{key} = "{value}"\n' for key, value in right.get("keys", {}).items())
        (tmp_path / "tariff.toml").write_text(
            f'[tariff]\ncurrency = "{right["currency"]}"\n[[charge]]\nwindow = "00:00-24:00"\n'
            f'interval_minutes = {right["interval_minutes"]}\n[[energy]]\nprices_file = "{SAMPLES / name}"\n{keys}'
        )
        tariff = read_tariff(tmp_path / "tariff.toml", zone=ZoneInfo(right["timezone"])).tariff
        from_s, to_s = (int(datetime.fromisoformat(right[key][:19] + "Z").timestamp()) for key in ("from", "to"))
        starts_s = np.arange(from_s, to_s, 60 * right["interval_minutes"])
        if "must_name" in right:
            with pytest.raises(UserError, match=right["must_name"]):
                tariff.energy_prices(starts_s)
            continue
        starts_s = starts_s[
            starts_s // 3600 != datetime(2025, 3, 30, 3, tzinfo=UTC).timestamp() // 3600
        ]  # Helsinki skips it.
        prices = tariff.energy_prices(starts_s)[0]
        assert (prices.mean(), prices.max()) == pytest.approx((right["mean_per_kwh"], right["highest_per_kwh"]), 1e-5)
        assert datetime.fromtimestamp(starts_s[prices.argmax()], UTC).isoformat()[:19] == right["highest_start"][:19]
        assert not list(tariff.price_faults())
