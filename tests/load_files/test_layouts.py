"""Two days of one load, written in many layouts. Each must read the same."""

import io
import json
import zipfile
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edge_agent.load_files.hints import Hints
from edge_agent.load_files.reader import read_readings
from edge_agent.study.trace import Trace
from tests.load_files.known import answers

HALF_HOUR = timedelta(minutes=30)
STEPS = [(datetime.fromisoformat("2025-06-13") + n * HALF_HOUR, 1000 + 2.5 * (n * 37 % 96)) for n in range(96)]
DAYS = [STEPS[:48], STEPS[48:]]


def long(head, row, steps=STEPS):
    return "\n".join([head, *(row(start, start + HALF_HOUR, kw) for start, kw in steps)]) + "\n"


def wide(head, cells, separator=",", date="%d/%m/%Y"):
    return "\n".join([head, *(separator.join([f"{day[0][0]:{date}}", *cells(day)]) for day in DAYS)])


def comma(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def green_button(steps=STEPS):
    def channel(number, flow, values):
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>1800</duration><start>{start.replace(tzinfo=ZoneInfo('America/Chicago')).timestamp():.0f}</start></timePeriod><value>{value:.0f}</value></IntervalReading>"
            for (start, _), value in zip(steps, values, strict=True)
        )
        return f"""<entry><link rel="up" href="m{number}/IntervalBlock"/><content><IntervalBlock>{readings}</IntervalBlock></content></entry>
        <entry><link rel="self" href="m{number}"/><link rel="related" href="t{number}"/><content><MeterReading/></content></entry>
        <entry><link rel="self" href="t{number}"/><content><ReadingType><flowDirection>{flow}</flowDirection>
        <powerOfTenMultiplier>1</powerOfTenMultiplier><uom>72</uom></ReadingType></content></entry>"""

    zone = "<LocalTimeParameters><dstOffset>3600</dstOffset><tzOffset>-21600</tzOffset></LocalTimeParameters>"
    return (
        "<feed "
        f'xmlns="http://www.w3.org/2005/Atom"><entry><content>{zone}</content></entry>{channel(1, 19, [7] * len(steps))}{channel(2, 1, [50 * kw for _, kw in steps])}</feed>'
    )


def nem12():
    lines = ["100,NEM12,202506150000,A,B"]
    for suffix, unit, factor in (("Q1", "kVArh", 9), ("E1", "Wh", 500), ("B1", "kWh", 0)):
        lines.append(f"200,NMI0000001,E1B1Q1,{suffix},{suffix},N1,1,{unit},30,")
        lines += [f"300,{day[0][0]:%Y%m%d},{','.join(str(kw * factor) for _, kw in day)},A,,," for day in DAYS]
    return "\n".join([*lines, "900"])


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A cover sheet", 2025])
    sheet = book.create_sheet("Data")
    for row in (["Meter 7"], [], ["Date", "Time", "Demand"], [None, None, "kW"]):
        sheet.append(row)
    for start, kw in STEPS:
        sheet.append([start.date(), start.time(), kw])
    book.save(file)
    return file.getvalue()


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("load.csv", text)
    return file.getvalue()


PLAIN = long("timestamp,kw", lambda s, e, kw: f"{s.isoformat()},{kw}")
ENDS = [f"{n // 2:02}:{n % 2 * 30:02}" for n in range(1, 49)]
LAYOUTS = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "newest first, with a total": long("timestamp,kw", lambda s, e, kw: f"{s},{kw}", STEPS[::-1]) + "Total,99999\n",
    "downloaded twice": PLAIN + PLAIN.partition("\n")[2],
    "german": long("Z\u00e4hler 7;Anschluss 630 kW\n\nDatum;Von;Bis;Bezug [kWh];Blindarbeit [kvarh];Status", lambda s, e, kw: f"{s:%d.%m.%Y;%H:%M};{e:%H:%M};{comma(kw / 2)};3,1;W").encode("cp1252"),
    "thousands": long("Zeit;Wirkleistung (kW)", lambda s, e, kw: f"{s:%d.%m.%y %H:%M};{comma(kw)}"),
    "am and pm, end stamps": long("Account,Interval End,kWh,kW,Cost", lambda s, e, kw: f'1234567890,{e.month}/{e.day}/{e:%Y %I:%M %p},{kw / 2},"{kw:,}",$1.20'),
    "unmarked end stamps in watts": long("Horodate;Puissance (W)", lambda s, e, kw: f"{e.isoformat()}+02:00;{1000 * kw:.0f}"),
    "24:00": long("Date,Time,MW", lambda s, e, kw: f"{s:%Y/%m/%d},{f'{e:%H:%M}'.replace('00:00', '24:00')},{kw / 1000}"),
    "midnight stamped on its own day": long("date,Usage_kWh", lambda s, e, kw: f"{s:%d/%m/%Y} {e:%H:%M},{kw / 2}"),
    "a range in one cell": long("Date,Period,Usage (kWh)", lambda s, e, kw: f"{s:%d-%b-%Y},{s:%H:%M} - {e:%H:%M},{kw / 2}"),
    "a range with its date": long("Energy consumption time period,Usage (kWh)", lambda s, e, kw: f'"{s:%Y-%m-%d %H:%M:%S} to {e:%Y-%m-%d %H:%M:%S}",{kw / 2}'),
    "numbered periods": long("Date,Period,kWh", lambda s, e, kw: f"{s:%Y%m%d},{s.hour * 2 + s.minute // 30 + 1},{kw / 2}"),
    "spreadsheet days": long("Date Time,kW", lambda s, e, kw: f"{45_821 + (s - STEPS[0][0]) / timedelta(days=1):.6f},{kw}"),
    "import and export columns": long("Start,Export (kWh),Import (kWh),PV generation (kWh)", lambda s, e, kw: f"{s},0,{kw / 2},5"),
    "tariff registers": long("Start,Peak kWh,Off-peak kWh", lambda s, e, kw: f"{s},{kw / 2 * (s.hour > 7)},{kw / 2 * (s.hour <= 7)}"),
    "channels in rows": long("Start,Channel,Value,UOM", lambda s, e, kw: f"{s},Received,0,kWh\n{s},Delivered,{kw / 2},kWh\n{s},Delivered,9,kVARh\n{s},Delivered,{kw},kW"),
    "a register that counts up": long("Time,Import kWh", lambda s, e, kw: f"{s},{9000 + sum(k / 2 for t, k in STEPS if t < s)}", [*STEPS, (STEPS[-1][0] + HALF_HOUR, 0)]),
    "wide with end times": wide(f"Date,Total kWh,{','.join(ENDS)}", lambda day: ["7", *(str(kw / 2) for _, kw in day)]),
    "wide and numbered": wide("Day;" + ";".join(f"kW {n};Flag {n}" for n in range(1, 49)), lambda day: [f"{comma(kw)};A" for _, kw in day], ";"),
    "a revision date": long("ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION", lambda s, e, kw: f"'1044372000,{s:%m/%d/%Y},06/15/2025 07:{s.day}:10,{s:%H:%M},{e:%H:%M},{kw / 2},A,Consumption"),
    "a title for each day": long("Meter 7", lambda s, e, kw: (f'"Data for period starting: {s} for 24 hours"\nTime period,Usage(Real energy in kilowatt-hours)\n' if s.hour == s.minute == 0 else "") + f'"{s} to {e}",{kw / 2}'),
    "the unit in a label, newest first": long("MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", lambda s, e, kw: f"10000000000,000031,{kw},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}", STEPS[::-1]),
    "the unit in a title": long("Reading Start,6/13/2025 00:00\nUOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption,Generation,Net", lambda s, e, kw: f"05,{s:%m/%d/%Y},{s:%I:%M %p},30,{kw / 2},,{kw / 2}"),
    "the end before the start": long("Usage Amount (kWh), End, Start", lambda s, e, kw: f"{kw / 2}, {e.isoformat()}+01:00, {s.isoformat()}+01:00"),
    "spreadsheet days beside times": long("Date,Start time,kW", lambda s, e, kw: f"{45_808 + s.day},{s:%H:%M},{kw}"),
    "wide with am and pm": wide("Date," + ",".join(f"{s:%I:%M %p} kWh".replace(":00", "") for s, _ in DAYS[0]), lambda day: [str(kw / 2) for _, kw in day]),
    "green button": green_button(),
    "nem12": nem12(),
    "zipped nem12": zipped(nem12()),
    "xlsx": workbook(),
}  # fmt: skip


def saved(folder, content):
    (folder / "download").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "download"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_reads_the_same(tmp_path, layout):
    trace = Trace.read(saved(tmp_path, LAYOUTS[layout]))
    assert (Trace.stamp(trace.start_s), trace.step_s) == ("2025-06-13T00:00:00", 1800)
    assert trace.kw.tolist() == pytest.approx([kw for _, kw in STEPS])


def test_utc_is_said_and_a_zone_moves_it(tmp_path):
    file = saved(tmp_path, long("timestamp,kw", lambda s, e, kw: f"{s.isoformat()}Z,{kw}"))
    assert "give --timezone" in Trace.read(file).notes[0]
    assert Trace.stamp(Trace.read(file, Hints(zone=ZoneInfo("Asia/Tokyo"))).start_s) == "2025-06-13T09:00:00"


@pytest.mark.parametrize(("day", "count"), [("2025-03-30", 46), ("2025-10-26", 50)])
@pytest.mark.parametrize("layout", ["naive", "naive ends", "offset ends", "numbered", "wide"])
def test_a_daylight_saving_day_keeps_all_its_energy_and_has_no_gap(tmp_path, day, count, layout):
    zone = ZoneInfo("Europe/Berlin")
    first_s = datetime.fromisoformat(day).replace(tzinfo=zone).timestamp()
    edges = [datetime.fromtimestamp(first_s + 1800 * n, zone) for n in range(count + 1)]
    rows = {
        "naive": ["Start,kWh", *(f"{edges[n]:%Y-%m-%d %H:%M},{n % 7 + (n == count - 1) * 50}" for n in range(count))],
        "naive ends": ["End,kWh", *(f"{edges[n] + HALF_HOUR:%Y-%m-%d %H:%M},{n % 7 + (n == count - 1) * 50}" for n in range(count))],
        "offset ends": ["End,kWh", *(f"{edges[n + 1].isoformat()},{n % 7 + (n == count - 1) * 50}" for n in range(count))],
        "numbered": ["Date,Period,kWh", *(f"{day},{n + 1},{n % 7 + (n == count - 1) * 50}" for n in range(count))],
        "wide": ["Date," + ",".join(f"kWh_{n}" for n in range(1, 51)), f"{day}," + ",".join(str(n % 7 + (n == count - 1) * 50) for n in range(count))],
    }  # fmt: skip
    readings = read_readings(saved(tmp_path, "\n".join(rows[layout])))
    assert (len(readings.local_s), readings.gaps) == (count, [])
    assert readings.import_kw.sum() / 2 == sum(n % 7 for n in range(count)) + 50
    assert Trace.stamp(readings.local_s[readings.import_kw.argmax()]) == f"{day}T23:30:00"


def test_a_gap_is_missing_and_never_zero(tmp_path, cli):
    lines = PLAIN.splitlines()
    file = saved(tmp_path, "\n".join([*lines[:3], lines[3].split(",")[0] + ",n/a", *lines[6:]]))
    assert np.flatnonzero(np.isnan(Trace.read(file).kw)).tolist() == [2, 3, 4]
    assert "3 steps: 3 from 2025-06-13 01:00" in cli("inspect", file)[1]


@pytest.mark.parametrize("times", ["Start,End", "Start,Duration (min)"])
def test_a_session_is_spread_evenly_over_its_stay(tmp_path, times):
    stays = ["2025-06-13 10:40", "2025-06-13 10:35", "2025-06-14 00:15"] if "End" in times else [30, 5, 25]
    starts = ["2025-06-13 10:10", "2025-06-13 10:30", "2025-06-13 23:50"]
    rows = [f"{n},{starts[n]},{stays[n]},{kwh},150" for n, kwh in enumerate([30, 2, 5])]
    trace = Trace.read(saved(tmp_path, "\n".join([f"Session,{times},Energy (kWh),Max power (kW)", *rows])))
    assert {n: kw for n, kw in enumerate(trace.kw.round(6).tolist()) if kw} == {40: 20, 41: 60, 42: 48, 95: 8, 96: 12}


def test_the_public_sessions_give_the_public_trace(trace):
    built, published = Trace.read(trace("epfl_dcfc_sessions.csv")), Trace.read(trace("epfl_dcfc.csv"))
    assert built.between(published.start_s, published.start_s + 900 * len(published.kw)) == pytest.approx(
        published.kw, abs=0.001
    )


@pytest.mark.parametrize("folder", ["exports", "exports/made", "exports/made2"])
def test_the_shared_downloads_give_their_known_answers_with_every_flag_that_is_offered(trace, folder):
    expected = trace(f"../{folder}/expected.json")
    figures = ("interval_minutes", "total_kwh", "export_kwh", "peak_kw", "peak_kva", "peak_start", "last_start", "missing_intervals")  # fmt: skip
    for name, known in json.loads(expected.read_text())["files"].items():
        file = expected.with_name(name)
        said = answers(file, *known.get("flags", []))
        assert isinstance(said[0], str) == ("must_ask" in known), name
        if "flags" in known:  # Without them, the refusal names one.
            said += (unaided := answers(file))
            assert any(flag in unaided[0] for flag in known["flags"][::2]), name
        for flags in known.get("answers", []):
            said += answers(file, *flags)
        right = {key: known[key] for key in figures if key in known}
        right |= {"intervals": known["n_intervals"]} if "n_intervals" in known else {}
        for each in (each for each in said if not isinstance(each, str)):
            assert "must_ask" not in known, name
            for key, value in right.items():
                slack = 0 if isinstance(value, str) else max(0.001, known.get("tolerance", 0) * value)
                assert each[key] == pytest.approx(value, abs=slack), (name, key)
