import resource
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edge_agent.database import database as module
from edge_agent.database.database import Database
from edge_agent.database.rows import Batch, Event, Peak
from edge_agent.errors import UserError
from tests.rig import DAY_S, NOON_S, accounts, interval


def opened(folder, book=None):
    return closing(Database(folder, (book or accounts()).charge, "anytime"))


def batch_of(*intervals, **more):
    return Batch(intervals={(False, each.start_s): each for each in intervals}, **more)


def execute(folder, script):
    with closing(sqlite3.connect(folder / "edge-agent.db")) as connection:
        connection.executescript(script)


def test_a_format_1_database_opens_whole(tmp_path):
    execute(tmp_path, (Path(__file__).parent / "format_1.sql").read_text())
    book = accounts(bounds_kw=None)
    with opened(tmp_path) as database:
        database.restore(book)
        assert database.state()["spent:battery"]["window_kwh"] > 10
        assert [outcome.solved for outcome in database.outcomes(0, 1e10)] == [1, 1]
        assert "override_set" in [event.event for event in database.events(50)]
        assert database.damage is None
    slot = book.charge.slot_at(NOON_S + DAY_S)
    assert 4 * book.ledgers[0].peak_kwh(slot) == 475
    assert book.bounds_kw(slot) == pytest.approx((380, 525), rel=0.01)


def test_a_peak_is_not_carried_to_another_window(tmp_path):
    with opened(tmp_path) as database:
        peaks = {(False, "12:00-18:00 UTC 15min", "2025-06"): Peak(500, NOON_S, NOON_S + 4500)}
        database.save(batch_of(interval(NOON_S, 500), interval(NOON_S + 3600, 300), peaks=peaks))
    with opened(tmp_path, book := accounts("13:00-18:00")) as database:
        database.restore(book)
    assert book.ledgers[0].peak_kwh(book.charge.slot_at(NOON_S + DAY_S)) == 75


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA application_id = 1162102597; PRAGMA user_version = 99", "format 99.*upgrade edge-agent"),
        ("CREATE TABLE recipes (name)", "belongs to another program"),
    ],
)
def test_a_database_that_is_not_ours_to_change_is_left_as_it_is(tmp_path, script, message):
    execute(tmp_path, script)
    before = (tmp_path / "edge-agent.db").read_bytes()
    with opened(tmp_path) as database, pytest.raises(UserError, match=message):
        database.state()
    assert (tmp_path / "edge-agent.db").read_bytes() == before


def test_a_full_disk_is_not_taken_for_damage(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with opened(tmp_path) as database:
        database.save(Batch(state={"kept": 1}))
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            with pytest.raises(sqlite3.OperationalError):
                database.save(Batch(state={"kept": 2}))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (database.state(), database.damage) == ({"kept": 1}, None)


def test_ended_calls_are_pruned_with_their_intervals_and_by_count(tmp_path, monkeypatch):
    def days_kept():
        database.prune()
        return sorted((int(key.partition(":")[2]) - NOON_S) // DAY_S for key in database.state_keys("ended_call:"))

    calls = {f"ended_call:{NOON_S + day * DAY_S}": [] for day in range(-3, 4)}
    with opened(tmp_path) as database:
        database.save(batch_of(interval(NOON_S, 400), state=calls | {"kept": 1}))
        assert days_kept() == [-1, 0, 1, 2, 3]
        monkeypatch.setattr(module, "KEPT_ENDED_CALLS", 2)
        assert (days_kept(), database.state()["kept"]) == ([2, 3], 1)


def test_retention_keeps_the_latest_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "KEPT_ROWS", {"intervals": 2, "decisions": 2, "events": 3})
    with opened(tmp_path) as database:
        events = [Event(0, "info", "started", str(n)) for n in range(5)]
        database.save(batch_of(*(interval(NOON_S + 900 * n, 400) for n in range(5)), events=events))
        database.prune()
        assert [each.start_s - NOON_S for each in database.intervals(0, 1e10)] == [2700, 3600]
        assert [event.message for event in database.events(50)] == ["2", "3", "4"]
