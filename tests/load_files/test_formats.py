"""MSCONS, CMEP, SDAT, Duke's Green Button, a bare year, and zip files."""

import io
import zipfile
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from edge_agent.load_files.formats.mscons import segments
from tests.load_files.known import SOLAR, WITH_GAPS, days, figures, found, summary, table
from tests.load_files.test_layouts import saved

ON_SITE = ("--timezone", "Europe/Berlin")


def utc(local):
    return local.replace(tzinfo=ZoneInfo("Europe/Berlin")).astimezone(UTC)


def mscons(steps):
    parts = ["UNB+UNOC:3+1+2", "UNH+1+MSCONS:D:04B:UN:2.4c", "LOC+172+DE1"]
    for code, field in (("2.29.0", "fed"), ("1.29.0", "drawn"), ("3.29.0", "lagging")):
        parts += ["LIN+1", f"PIA+5+1-1?:{code}:SRW"]
        for s in steps:
            parts.append(f"QTY+{20 if s.is_missing else 220}:{getattr(s, field)}")
            parts += [f"DTM+{n}:{utc(time):%Y%m%d%H%M}?+00:303" for n, time in ((163, s.start), (164, s.end))]
    return "'\r\n".join([*parts, "UNT+9+1", "UNZ+1", ""])


def cmep(steps):
    def record(unit, field, day):
        triples = (f"{utc(s.end):%Y%m%d%H%M},{'N' * s.is_missing},{getattr(s, field) / 40}" for s in day)
        return f"MEPMD01,19970819,X,1,,,202506190600,M1,OK,E,{unit},40,00000030,{len(day)},{','.join(triples)}"

    channels = (("GKWH", "fed"), ("KWH", "drawn"), ("KVARH", "lagging"))
    return "\n".join(record(*channel, day) for channel in channels for day in days(steps))


def duke(*fields):
    def block(field):
        readings = "".join(
            f"<IntervalReading><timePeriod><start>{utc(s.start).timestamp():.0f}</start></timePeriod><value>{getattr(s, field)}</value></IntervalReading>"
            for s in SOLAR
        )
        about = f"<servicePointId>{fields.index(field)}</servicePointId><unitOfMeasure>kWH</unitOfMeasure><secondsPerInterval>1800</secondsPerInterval>"
        return f"<IntervalBlock><interval>{about}</interval>{readings}</IntervalBlock>"

    return f"<entry>{''.join(map(block, fields))}</entry>"


def sdat(steps):
    def block(kind, field, day):
        values = "".join(
            f"<r:Observation><r:Position><r:Sequence>{s.number}</r:Sequence></r:Position><r:Volume>{getattr(s, field)}</r:Volume>{'<r:Condition>56</r:Condition>' * (s.number == 9)}</r:Observation>"
            for s in day
            if not s.is_missing
        )
        return f"""<r:MeteringData><r:Interval><r:StartDateTime>{utc(day[0].start):%Y-%m-%dT%H:%M:%SZ}</r:StartDateTime></r:Interval>
        <r:Resolution><r:Resolution>30</r:Resolution><r:Unit>MIN</r:Unit></r:Resolution><r:{kind}MeteringPoint><r:VSENationalID>CH1</r:VSENationalID></r:{kind}MeteringPoint>
        <r:Product><r:MeasureUnit>{"K3" if field == "lagging" else "KWH"}</r:MeasureUnit></r:Product>{values}</r:MeteringData>"""

    channels = (("Production", "fed"), ("Consumption", "drawn"), ("Consumption", "lagging"))
    blocks = "".join(block(*channel, day) for day in days(steps) for channel in channels)
    return f'<r:ValidatedMeteredData_12 xmlns:r="urn:example">{blocks}</r:ValidatedMeteredData_12>'


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


@pytest.mark.parametrize("write", [mscons, cmep, sdat])
def test_a_standard_format_gives_import_export_kva_and_gaps(tmp_path, write):
    assert found(saved(tmp_path, write(WITH_GAPS)), *ON_SITE) == figures(WITH_GAPS, has_kva=True)


@pytest.mark.parametrize(("write", "name"), [(mscons, "QTY"), (cmep, "flag"), (sdat, "Condition")])
def test_the_quality_flags_have_the_name_that_their_format_gives_them(tmp_path, write, name):
    assert {"name": name, "as": "quality flags"} in summary(saved(tmp_path, write(WITH_GAPS)), *ON_SITE)["used"]


def test_edifact_keeps_an_escaped_mark_under_any_declared_marks():
    (segment,) = segments("UNA|*.! ~PIA*a!*b|c!~d!!~")
    assert [segment[0][0], *segment[1][:2]] == ["PIA", "a*b", "c~d!"]


@pytest.mark.parametrize("end", ["UNT+9", "9+1'"])
def test_mscons_that_was_cut_short_is_refused(tmp_path, end):
    assert "cut short" in found(saved(tmp_path, mscons(SOLAR).partition(end)[0]))


@pytest.mark.parametrize(
    ("good", "bad"),
    [(">MIN<", ">WEEKS<"), (">7<", ">seven<"), (">30<", ">1e308<"), ("T22:", "T99:"), (">0.0<", ">-inf<")],
)
def test_damaged_sdat_is_refused(tmp_path, good, bad):
    assert "download it again" in found(saved(tmp_path, sdat(SOLAR).replace(good, bad)))


def test_dukes_second_meter_is_not_added_when_it_may_be_export(tmp_path):
    file = saved(tmp_path, duke("drawn", "fed"))
    assert "could each be the load" in found(file, *ON_SITE)
    assert found(file, *ON_SITE, "--column", "import kWh", "--export", "import kWh 2") == figures(SOLAR)


def test_a_bare_year_needs_its_year(tmp_path):
    file = saved(tmp_path, "\n".join(["kW", *(str(90 if n == 24 * 59 else 20 + n * 7 % 11) for n in range(8760))]))
    assert "give --year" in found(file)
    assert "no leap year" in found(file, "--year", 2024)
    assert found(file, "--year", 2025)["peak_start"] == "2025-03-01T00:00:00"


def test_the_files_of_a_zip_are_joined_or_told_apart_by_their_names(tmp_path):
    def usage(field, steps=SOLAR):
        return table("Start,Usage kWh", lambda s: f"{s.start},{getattr(s, field)}", steps)

    apart = {"import.csv": usage("drawn"), "export.csv": usage("fed"), "gas.csv": usage("lagging"), "about.txt": "Hello"}  # fmt: skip
    assert found(saved(tmp_path, zipped(apart))) == figures(SOLAR)
    daily = {f"{n}.csv": table("Start,Import kWh,Export kWh", lambda s: f"{s.start},{s.drawn},{s.fed}", day) for n, day in enumerate(days(SOLAR))}  # fmt: skip
    assert found(saved(tmp_path, zipped(daily))) == figures(SOLAR)


def test_a_zip_of_too_many_files_or_of_zips_is_refused(tmp_path):
    assert "limit of 1,000 files" in found(saved(tmp_path, zipped(dict.fromkeys(map(str, range(1001)), ""))))
    assert "a zip inside a zip" in found(saved(tmp_path, zipped({"a.zip": zipped({"b": ""})})))


def test_the_tariff_registers_of_import_and_export_keep_their_names(tmp_path):
    rows = [
        f"2025-06-{day:02} {hour:02}:00,{flow} {'Day' if 7 <= hour < 22 else 'Night'},{kwh}"
        for day in range(1, 8)
        for hour in range(24)
        for flow, kwh in (("Offtake", 0 if hour == 12 else 1 + hour % 5), ("Injection", 2 * (hour == 12)))
    ]
    used = summary(saved(tmp_path, "\n".join(["Start,Register,kWh", *rows])))["used"]
    assert {each["name"] for each in used if each["as"] == "import"} == {"Offtake Day", "Offtake Night"}
