"""What is told, and how seldom."""

from pathlib import Path

import pytest

from edge_agent.config.notify import DestinationTable
from edge_agent.database.outbox import Told
from edge_agent.northbound.notify.news import News
from edge_agent.toml_file import validated

HOUR_S = 3600


def news_for(told=None, **keys):
    return News(validated({"url_file": "url"} | keys, DestinationTable, "test", Path()), told or Told())


def standing(**severities):
    alarms = [{"name": name, "severity": severity, "message": "mend it"} for name, severity in severities.items()]
    return {"alarms": alarms, "time": "2025-06-02T12:00:00+00:00"}


def tell(news):
    if bulletin := news.bulletin():
        news.delivered(bulletin)
    return bulletin


def told_of_alarms(news, status_at, times_s):
    told = []
    for now_s in times_s:
        news.note_alarms(status_at(now_s), now_s)
        if bulletin := tell(news):
            told += [(now_s, each.severity) for each in bulletin.raised.values()]
            told += [(now_s, "cleared") for _ in bulletin.cleared]
    return told


def told_of_peaks(news, peak_at, hours, floor_kw=0):
    told = []
    for now_s in range(0, hours * HOUR_S, 900):
        period, peak_kw = peak_at(now_s / HOUR_S)
        news.note_peaks([{"name": "a", "period": period, "peak_kw": peak_kw, "floor_kw": floor_kw}], now_s)
        if bulletin := tell(news):
            told.append((now_s / HOUR_S, bulletin.peaks[0]["peak_kw"]))
    return told


@pytest.mark.parametrize(("every_s", "most"), [(60, 1), (900, 3), (HOUR_S, 5), (4 * HOUR_S, 7)])
def test_an_alarm_that_flaps_for_a_week_is_told_a_few_times_and_then_clears(every_s, most):
    week_s = 7 * 24 * HOUR_S

    def status_at(now_s):
        return standing(a="critical") if now_s % every_s == 0 and now_s < week_s else standing()

    told = told_of_alarms(news_for(), status_at, range(0, week_s + 7 * HOUR_S, 30))
    assert [word for _, word in told] == ["critical", "cleared"] * (most // 2 + 1)


def test_a_quiet_day_forgives_an_alarm():
    def status_at(now_s):
        return standing(a="warning") if now_s in (0, 1200, 100_200) else standing()

    told = told_of_alarms(news_for(), status_at, range(0, 110_000, 60))
    assert [now_s for now_s, word in told if word == "cleared"] == [660, 3660, 100_860]


@pytest.mark.parametrize(
    ("severity", "expected"),
    [
        ("warning", [(0, "warning"), (600, "critical"), (3000, "cleared")]),
        ("critical", [(600, "critical"), (3000, "cleared")]),
        ("none", []),
    ],
)
def test_an_alarm_that_worsens_is_told_again_and_one_that_eases_has_not_cleared(severity, expected):
    def status_at(now_s):
        return standing(a="critical" if now_s == 600 else "warning") if now_s < 2400 else standing()

    assert told_of_alarms(news_for(severity=severity), status_at, range(0, 6000, 600)) == expected


def test_an_alarm_that_a_restart_hides_for_minutes_is_neither_cleared_nor_raised_again():
    before = news_for()
    told_of_alarms(before, lambda _: standing(a="warning"), [0])
    after = news_for(before.told)
    assert not told_of_alarms(after, lambda s: standing(a="warning") if s >= 300 else standing(), range(0, 2000, 20))
    assert after.told.alarms["a"].times == 1


def test_an_alarm_that_returns_while_its_clearing_is_in_the_post_is_told_again():
    news = news_for()
    told_of_alarms(news, lambda now_s: standing() if now_s else standing(a="warning"), [0, 1])
    news.note_alarms(standing(), 700)
    clearing = news.bulletin()
    news.note_alarms(standing(a="warning"), 701)
    news.delivered(clearing)
    assert (list(clearing.cleared), list(news.bulletin().raised)) == (["a"], ["a"])


def test_a_rising_peak_is_told_when_it_stands_and_a_small_rise_is_not():
    def peak_at(hour):
        if hour >= 40:
            return "july", 50
        return "june", 100 + 10 * hour if hour < 10 else 200 if hour < 12 else 300 if hour < 20 else 303

    assert told_of_peaks(news_for(), peak_at, 48) == [(11, 200), (17, 300), (41, 50)]
    assert told_of_peaks(news_for(), peak_at, 48, floor_kw=250) == [(13, 300)]
    assert told_of_peaks(news_for(peaks=False), peak_at, 48) == []


def test_a_peak_that_was_corrected_does_not_hide_the_next():
    def peak_at(hour):
        return "june", 9000 if hour < 5 else 200 if hour < 10 else 250

    assert told_of_peaks(news_for(), peak_at, 20) == [(1, 9000), (11, 250)]


def test_only_a_month_that_was_watched_has_a_statement_and_a_passing_wrong_clock_makes_none():
    news, due = news_for(), []
    for now_s, month in enumerate(["2019-02", *["2025-06"] * 4, "2031-01", "2025-06", *["2025-09"] * 3]):
        news.note_month(month, 300 * now_s)
        due.append(news.statement_due)
    assert due == [None] * 9 + ["2025-06"]
    assert news.told.months_owed == ["2025-06", "2025-09"]
