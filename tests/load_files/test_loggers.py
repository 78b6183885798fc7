"""Files from loggers and inverter portals."""

from datetime import datetime, timedelta
from itertools import accumulate

import pytest

from tests.load_files.known import NO_SOLAR, ONE_WAY_AT_A_TIME, SOLAR, answers, figures, found, summary, table
from tests.load_files.test_layouts import saved

START = datetime.fromisoformat("2025-06-16 00:01:40")
DRIFTING = [START + timedelta(seconds=302 * n) for n in range(500)]
KW = [90 if 200 <= n < 210 else 30 + n % 3 for n in range(500)]
KWH = [kw * 302 / 3600 for kw in KW]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("heading", "values"),
    [("kW", KW), ("kWh", KWH), ("Meter reading kWh", list(accumulate(KWH[:-1], initial=7000)))],
    ids=["power", "energy", "register"],
)
def test_drifting_rows_keep_their_peak_and_their_energy(tmp_path, heading, values, order):
    rows = [f"{time},{value}" for time, value in zip(DRIFTING, values, strict=True)][::order]
    said = summary(saved(tmp_path, "\n".join([f"Start,{heading}", *rows])))
    assert (said["interval_minutes"], said["missing_intervals"], said["first_start"]) == (5, 0, "2025-06-16T00:05:00")
    assert said["peak_kw"] == pytest.approx(90, abs=0.001)
    assert any("off the clock" in note for note in said["notes"])
    assert said["total_kwh"] == pytest.approx(sum(KWH), abs=4 * KWH[0])  # The steps at each end are incomplete.


def test_a_pause_in_drifting_rows_is_a_gap(tmp_path):
    rows = [f"{time},{kw}" for time, kw in zip(DRIFTING, KW, strict=True)]
    said = summary(saved(tmp_path, "\n".join(["Start,kW", *rows[:100], *rows[112:]])))
    assert said["gaps"] == [{"start": "2025-06-16T08:15:00", "intervals": 15}]


@pytest.mark.parametrize("heading", ["Date (yy.mm.dd)", "Datum JJ.MM.TT"])
def test_a_heading_gives_the_order_of_a_date_that_one_day_cannot_show(tmp_path, heading):
    text = table(f"{heading},kWh", lambda s: f"{s.start:%y.%m.%d %H:%M},{s.drawn}", NO_SOLAR[:48])
    assert found(saved(tmp_path, text)) == figures(NO_SOLAR[:48])


def test_repeats_does_not_discard_most_of_a_file(tmp_path):
    rows = (f"2025-06-16 {hour:02}:00,{20 + minute}" for hour in range(24) for minute in range(60))
    assert "60 values for one time" in found(saved(tmp_path, "\n".join(["Start,Wh", *rows])), "--repeats", "first")


def pv_kwh(step):
    return 2 * step.fed + 9 * (6 <= step.start.hour < 20)


def test_pv_yield_beside_the_import_is_not_export(tmp_path):
    text = table("Start,Grid import kWh,PV yield kWh", lambda s: f"{s.start},{s.drawn},{pv_kwh(s)}", SOLAR)
    for flags in ([], ["--column", "Grid import kWh"]):
        said = summary(saved(tmp_path, text), *flags)
        assert (said["total_kwh"], said["export_kwh"]) == (pytest.approx(sum(s.drawn for s in SOLAR)), 0)


def test_an_inverter_that_is_blank_at_night_is_asleep_and_one_that_is_blank_at_noon_is_a_gap(tmp_path):
    def row(s):
        is_offline = s.start.day == 17 and 11 <= s.start.hour < 14
        return f"{s.start},{pv_kwh(s) + s.drawn - s.fed:.3f},{'' if is_offline else pv_kwh(s) or ''}"

    refusal, said = answers(saved(tmp_path, table("Start,Load kWh,Inverter kWh", row, SOLAR)))
    assert "--column 'Load kWh' --generation 'Inverter kWh'" in refusal
    assert said["gaps"] == [{"start": "2025-06-17T11:00:00", "intervals": 6}]


@pytest.mark.parametrize("hours", [1, 1 / 12], ids=["powers", "energies"])
def test_powers_that_are_headed_as_energies_show_in_the_batterys_volts_and_amps(tmp_path, hours):
    rows = [
        f"{START.replace(minute=0, second=0) + timedelta(minutes=5 * n)},{kw * hours},{kw / 10 * hours},50,{-2 * kw}"
        for n, kw in enumerate(KW)
    ]
    heading = "Uhrzeit,Netzbezug [kWh],Akku-Entnahme [kWh],Akku Spannung [V],Akku Stromstärke [A]"
    file = saved(tmp_path, "\n".join([heading, *rows]))
    if hours == 1:
        assert summary(file).endswith("are powers and not kWh: give --unit kW")
    assert summary(file, *["--unit", "kW"] * (hours == 1))["peak_kw"] == pytest.approx(90)


@pytest.mark.parametrize(("heading", "form"), [("Start,Time Zone", "%F %T,UTC"), ("Start", "%F %T WET+0000")])
def test_times_in_utc_are_moved_to_the_sites_zone(tmp_path, heading, form):
    rows = [f"{START.replace(minute=0, second=0) + timedelta(hours=n):{form}},{kw}" for n, kw in enumerate(KW[:48])]
    file = saved(tmp_path, "\n".join([f"{heading},kW", *rows]))
    assert summary(file, "--timezone", "Europe/Berlin")["first_start"] == "2025-06-16T02:00:00"


def test_an_import_that_is_counted_as_negative_is_reversed_if_the_export_shows_it(tmp_path):
    text = table("Start,Grid kWh,Feed-in kWh", lambda s: f"{s.start},{s.fed - s.drawn},{s.fed}", ONE_WAY_AT_A_TIME)
    assert found(saved(tmp_path, text), "--column", "Grid kWh") == figures(ONE_WAY_AT_A_TIME)


def test_a_lone_column_that_imports_only_by_day_is_noted_and_can_be_reversed(tmp_path):
    file = saved(tmp_path, table("Start,Grid kWh", lambda s: f"{s.start},{s.fed - s.drawn}", ONE_WAY_AT_A_TIME))
    assert any("--multiplier -1" in note for note in summary(file)["notes"])
    assert found(file, "--multiplier", "-1") == figures(ONE_WAY_AT_A_TIME)
    assert not summary(file, "--multiplier", "-1")["notes"]
