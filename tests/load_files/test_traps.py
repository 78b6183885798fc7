"""Each kind of trap is read right, or refused with flags that read it right."""

import json
import math
from itertools import accumulate

import pytest

from tests.load_files.known import (
    ENGINE,
    NO_SOLAR,
    ONE_WAY_AT_A_TIME,
    SOLAR,
    WITH_GAPS,
    days,
    figures,
    found,
    offered_flags,
    summary,
    table,
)
from tests.load_files.made_up import site
from tests.load_files.test_layouts import saved

SO_FAR_KWH = dict(zip((s.start for s in NO_SOLAR), accumulate(s.drawn for s in NO_SOLAR), strict=True))
TOTAL_KWH = sum(s.drawn for s in NO_SOLAR)

WITH_KVA = {
    "kvar": ("timestamp,kw,kvar", lambda s: f"{s.start},{2 * s.drawn},{2 * s.lagging}"),
    "kVAh": ("Start,kVAh,kWh", lambda s: f"{s.start},{math.hypot(s.drawn, s.lagging):.4f},{s.drawn}"),
    "a power factor": ("Start,kWh,PF", lambda s: f"{s.start},{s.drawn},{s.drawn / math.hypot(s.drawn, s.lagging):.5f}"),
    "signed units": ("Start,kwh+,kvarh+,kwh-,kvarh-", lambda s: f"{s.start},{s.drawn},{s.lagging + 1:.3f},0,1"),
    "one column shows the decimal comma": ("Start\tImport kWh\tExport kWh\tkvarh", lambda s: f"{s.start}\t{s.drawn:.3f}\t0,000\t{s.lagging:.3f}".replace(".", ",")),
}  # fmt: skip


@pytest.mark.parametrize("source", WITH_KVA)
def test_the_peak_in_kva_comes_from_whatever_the_file_has(tmp_path, source):
    assert found(saved(tmp_path, table(*WITH_KVA[source], NO_SOLAR))) == figures(NO_SOLAR, has_kva=True)


READ = {
    "a running total": ("Start,kWh,So far kWh", lambda s: f"{s.start},{s.drawn},{SO_FAR_KWH[s.start]:.3f}", NO_SOLAR),
    "an unknown name for all phases": ("Start,Phase,kWh", lambda s: f"{s.start},A,{s.drawn * 0.6}\n{s.start},B,{s.drawn * 0.4}\n{s.start},AB,{s.drawn}", NO_SOLAR),
    "coarse energy beside fine power": ("Start,kWh,kW", lambda s: f"{s.start},{s.drawn:.0f},{2 * s.drawn}", NO_SOLAR),
    "a direction in letters": ("Start,Way,kWh", lambda s: f"{s.start},{'D' if s.drawn else 'R'},{s.drawn or s.fed}", ONE_WAY_AT_A_TIME),
    "numbered meters of which neither can be a part": ("Start,Meter,kWh", lambda s: f"{s.start},71,{s.drawn * (0.4 + s.number % 2 / 5)}\n{s.start},72,{s.drawn * (0.6 - s.number % 2 / 5)}", NO_SOLAR),
    "an unknown label for working hours": ("Start,Qoxu,kWh,Zuvi", lambda s: f"{s.start},{'Vo' if 8 <= s.start.hour < 18 else 'Xa'},{s.drawn},{s.number * 1800}", site(2, 15, has_solar=False)),
    "times with no colon": ("Date,Time,kWh", lambda s: f"{s.start:%Y-%m-%d},{int(f'{s.end:%H%M}') or 2400},{s.drawn}", NO_SOLAR),
}  # fmt: skip


@pytest.mark.parametrize("trap", READ)
def test_a_trap_that_the_file_settles_is_read(tmp_path, trap):
    assert found(saved(tmp_path, table(*READ[trap]))) == figures(READ[trap][2])


ASKED = {
    "twin feeders": ("Start,North kWh,South kWh", lambda s: f"{s.start},{s.drawn / 2},{s.drawn / 2}", NO_SOLAR),
    "export under a word for import": ("Start,Usage kWh,Usage credit kWh", lambda s: f"{s.start},{s.drawn},{s.fed}", ONE_WAY_AT_A_TIME),
    "export with no unit": ("Start,Import kWh,Qoxu", lambda s: f"{s.start},{s.drawn},{s.fed}", ENGINE),
    "received by whom": ("Start,Received kWh,Sent kWh", lambda s: f"{s.start},{s.drawn},{s.fed}", ENGINE),
    "a meter for export": ("Start,MPAN,kWh", lambda s: f"{s.start},1200001,{s.drawn}\n{s.start},1200002,{s.fed}", ENGINE),
    "a sub-meter": ("Start,Meter,kWh", lambda s: f"{s.start},Main 1,{s.drawn}\n{s.start},Sub 2,{s.lagging}", NO_SOLAR),
    "a numbered sub-meter": ("Start,Meter,kWh", lambda s: f"{s.start},1200001,{s.drawn}\n{s.start},1200002,{s.lagging}", NO_SOLAR),
    "a total of both directions": ("Start,Zuvi kWh,Xo kWh,Total kWh", lambda s: f"{s.start},{s.drawn},{s.fed},{s.drawn + s.fed:.3f}", SOLAR),
    "a direction in numbers": ("Start,Way,kWh", lambda s: f"{s.start},{1 if s.drawn else 2},{s.drawn or s.fed}", ONE_WAY_AT_A_TIME),
    "two rows for each time": ("Start,kWh", lambda s: f"{s.start},{s.drawn}\n{s.start},{s.fed}", SOLAR),
    "an unknown flag": ("Start,Import kWh,Export kWh,Qa", lambda s: f"{s.start},{s.drawn},{s.fed},{'Zu' if s.is_missing else 'Vo'}", WITH_GAPS),
    "a code for no reading": ("Start,Import kWh,Export kWh,Code", lambda s: f"{s.start},{s.drawn},{s.fed},{8 * s.is_missing}", WITH_GAPS),
    "estimates of zero": ("Start,Import kWh,Export kWh,Status", lambda s: f"{s.start},{s.drawn},{s.fed},{'Estimated' if s.is_missing else 'Actual'}", WITH_GAPS),
}  # fmt: skip
ASKED = {trap: (table(*parts), parts[2]) for trap, parts in ASKED.items()}
ASKED["blocks of only what flows"] = (
    table("Zuvi\nStart,kWh", lambda s: s.drawn and f"{s.start},{s.drawn}", ONE_WAY_AT_A_TIME)
    + table("Xo\nStart,kWh", lambda s: s.fed and f"{s.start},{s.fed}", ONE_WAY_AT_A_TIME),
    ONE_WAY_AT_A_TIME,
)


# Only the user can settle these. The values of the others bear out one reading, which the refusal offers.
USERS_FLAGS = {
    "twin feeders": ["--column", "North kWh", "--column", "South kWh"],
    "export with no unit": ["--column", "Import kWh", "--export", "Qoxu"],
    "received by whom": ["--column", "Received kWh", "--export", "Sent kWh"],
    "a meter for export": ["--column", "1200001", "--export", "1200002"],
    "a sub-meter": ["--column", "Main 1"],
    "a numbered sub-meter": ["--column", "1200001"],
    "a total of both directions": ["--column", "Zuvi kWh", "--export", "Xo kWh"],
}


@pytest.mark.parametrize("trap", ASKED)
def test_a_trap_that_the_file_leaves_open_is_refused_and_every_offered_flag_reads_it_right(tmp_path, trap):
    text, steps = ASKED[trap]
    file = saved(tmp_path, text)
    offers = offered_flags(error := found(file))
    assert len(offers) == (trap not in USERS_FLAGS)
    for flags in offers or [USERS_FLAGS[trap]]:
        assert flags[0] in error
        assert found(file, *flags) == figures(steps)


def test_advice_says_that_a_series_left_out_may_be_export(tmp_path, cli):
    assert "is left out, with any export in it" in cli("inspect", saved(tmp_path, ASKED["twin feeders"][0]))[2]


REFUSED = {
    "only export or generation": table("Start,Way,kWh", lambda s: f"{s.start},Einspeisung,{s.fed}", ENGINE),
    "flows only by daylight": table("Start,Qoxu,Usage kWh", lambda s: f"{s.start},Zuvi,{s.fed}", SOLAR),
    "no column holds active power": table("Start,Kind,Value (kWh)", lambda s: f"{s.start},Reactive,{s.lagging}", SOLAR),
    "a factor beside its unit": table("Start,kWh x 1000", lambda s: f"{s.start},{s.drawn}", SOLAR),
    "65535, which may stand for no reading": table("Start,kWh", lambda s: f"{s.start},{65535 if s.is_missing else s.drawn}", WITH_GAPS),
    "could each be the load": table("Start,kWh,kW", lambda s: f"{s.start},{s.drawn},{s.drawn}", SOLAR),
    "'Total' is 99, and the readings": table("Start,kWh", lambda s: f"{s.start},{s.drawn}", SOLAR) + "Total,99",
    "is 12.5 kW, and the readings": table("Max demand: 12.5 kW\nStart,kWh", lambda s: f"{s.start},{s.drawn}", SOLAR),
}  # fmt: skip


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_is_no_load_or_contradicts_itself_is_refused(tmp_path, cause):
    assert cause in found(saved(tmp_path, REFUSED[cause]))


def day_rows(headings, cells, steps):
    return table(f"Date,{','.join(headings)}", lambda day: f"{day[0].start:%Y-%m-%d},{','.join(cells(day))}", days(steps))  # fmt: skip


def by_clock(day):
    hours = [[str(s.drawn) for s in day if s.start.hour == hour] for hour in range(24)]
    hours[2] = [*hours[2], "", ""][:2]
    return [cell for hour in hours for cell in hour]


ODD_DAYS = {
    "hours that look like times": lambda steps: table("Date,Time,kWh", lambda s: f"{s.start:%Y-%m-%d},{s.number}:00,{s.drawn}", steps),
    "the hour after the date": lambda steps: table("Date,kWh", lambda s: f"{s.start:%Y-%m-%d} {s.number},{s.drawn}", steps),
    "date and hour as one number": lambda steps: table("Date,kWh", lambda s: f"{s.start:%Y%m%d}{s.number:02},{s.drawn}", steps),
    "columns to 25:00": lambda steps: day_rows([f"{n}:00" for n in range(1, 26)], lambda day: [str(s.drawn) for s in day], steps),
    "columns filled out with zeros": lambda steps: day_rows([f"H{n}" for n in range(1, 26)], lambda day: [*(str(s.drawn) for s in day), "0", "0"][:25], steps),
    "columns 3A and 3B": lambda steps: day_rows(["1", "2", "3A", "3B", *map(str, range(4, 25))], by_clock, steps),
}  # fmt: skip


@pytest.mark.parametrize("first_day", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("layout", ODD_DAYS)
def test_a_day_of_23_or_25_hours_keeps_its_energy_and_its_times(tmp_path, layout, first_day):
    steps = site(3, 60, first_day, days=3, has_solar=False)
    steps[36].drawn = 400
    assert found(saved(tmp_path, ODD_DAYS[layout](steps))) == figures(steps)


def test_a_25th_hour_that_nothing_places_is_noted_and_a_layout_file_places_it(tmp_path):
    steps = site(3, 60, "2025-10-26", days=1, has_solar=False)
    steps[3].drawn = 400
    rows = (f"2025-10-26,{n},{s.drawn}" for n, s in enumerate([*steps[:3], *steps[4:], steps[3]], 1))
    file = saved(tmp_path, "\n".join(["Date,Hour,kWh", *rows]))
    assert 'hour_25 = "repeated"' in " ".join(summary(file)["notes"])
    (tmp_path / "layout.toml").write_text('hour_25 = "repeated"')
    assert found(file, "--layout", tmp_path / "layout.toml") == figures(steps)


def test_every_column_is_used_or_named_as_ignored_and_the_checks_are_listed(tmp_path, cli):
    head = "Site,Start,kWh,kW,Cost,Qoxu"
    text = table(head, lambda s: f"[red]A,{s.start},{s.drawn},{2 * s.drawn},{s.drawn / 9},{s.lagging}", NO_SOLAR)
    file = saved(tmp_path, f"{text}Total,,{TOTAL_KWH:.3f}")
    summary = json.loads(cli("inspect", file, "--json")[1])
    assert [each["name"] for each in summary["used"]] == ["Start", "kWh"]
    assert {each["name"] for each in summary["ignored"]} == {"Site", "kW", "Cost", "Qoxu"}
    assert summary["checks"] == ["The readings agree with 1 printed sum or peak.", "'kWh' agrees with 'kW'."]


def test_the_chart_shows_import_above_export_and_marks_a_gap(tmp_path, cli):
    text = table("Start,Import kWh,Export kWh", lambda s: s.number // 4 != 1 and f"{s.start},{s.drawn},{s.fed}", SOLAR)
    chart = cli("inspect", saved(tmp_path, text))[1].partition("The highest import")[2].splitlines()[1:]
    axis = next(line for line in chart if "---" in line)
    assert float(chart[0].split()[0]) == pytest.approx(2 * max(s.drawn for s in SOLAR), rel=0.01)
    assert float(chart[-2].split()[0]) == pytest.approx(-2 * max(s.fed for s in SOLAR), rel=0.01)
    assert "?" in axis
