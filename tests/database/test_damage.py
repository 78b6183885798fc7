"""A damaged file costs only the rows on its bad pages, is never silent, and is never confused with a fault of ours."""

import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edge_agent.database import salvage
from edge_agent.database.excluded import exclude
from edge_agent.database.rows import Batch, Event, Peak
from edge_agent.database.schema import migrate
from tests.database.test_database import batch_of, execute, opened
from tests.live import Live
from tests.rig import DAY_S, NOON_S, accounts, interval

PAGE = 4096
RULE = "12:00-18:00 UTC 15min"


def rows_of(path):
    with closing(sqlite3.connect(path)) as connection:
        migrate(connection)
        names = [name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        rows = {(name, *row) for name in names for row in connection.execute(f"SELECT * FROM {name}")}
    return {row for row in rows if row[:2] != ("state", "damage")}


def spoil(path, at, data=bytes(PAGE)):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


@pytest.fixture
def path(tmp_path):
    """A database with interior pages, free pages and rows too long for one page."""
    rng = random.Random(1)
    rows = [interval(NOON_S + 900 * n, rng.uniform(100, 600)) for n in range(700)]
    events = [Event(n, "info", "started", "é" * rng.choice([10, 3000])) for n in range(6)]
    peaks = {(False, RULE, "2025-06"): Peak(777, None, NOON_S + 20 * DAY_S)}
    with opened(tmp_path) as database:
        database.save(batch_of(*rows, events=events, peaks=peaks, state={"long": "x" * 5000, "kept": 1}))
        database.change(lambda db: exclude(db, "forgotten", "start_s < ?", (NOON_S + 20 * 900,)))
        database.change(lambda db: db.execute("DELETE FROM intervals WHERE start_s > ?", (NOON_S + 500 * 900,)))
    return database.path


@pytest.mark.parametrize("noise", [bytes(PAGE), b"\x0a" + random.Random(1).randbytes(PAGE - 1)], ids=["zeros", "noise"])
def test_whichever_page_is_lost_only_its_own_rows_are_and_the_peak_never_is(tmp_path, path, noise):
    sound, before = path.read_bytes(), rows_of(path)
    for at in range(0, len(sound), PAGE):
        path.write_bytes(sound)
        spoil(path, at, noise)
        with opened(tmp_path) as database:
            database.restore(restored := accounts())
        after, cells = rows_of(path), int.from_bytes(sound[at + 3 : at + 5]) if sound[at] else 1
        assert len(before - after) <= cells
        # Nothing can tell that the last page of a very long text has been overwritten.
        is_end_of_a_text = sound[at : at + 4] == bytes(4)
        assert is_end_of_a_text or (after <= before and database.damage)
        assert restored.ledgers[0].peak_of("2025-06") == 777 / 4


@pytest.mark.parametrize("name", ["format_1_shadow_and_gap", "format_2_called_events"])
@pytest.mark.parametrize("header_is_lost", [False, True])
def test_a_released_file_whose_schema_is_damaged_keeps_every_interval(tmp_path, name, header_is_lost):
    execute(tmp_path, (Path(__file__).parent / f"{name}.sql").read_text())
    path = tmp_path / "edge-agent.db"
    before = rows_of(shutil.copy(path, tmp_path / "sound.db"))
    spoil(path, 0 if header_is_lost else 100, bytes(PAGE - 100))
    with opened(tmp_path) as database:
        database.state()
    if header_is_lost and "format_1" in name:  # Its format is then unknown, so the migration cannot be run.
        assert {row[:10] for row in rows_of(path)} == {row[:10] for row in before if row[0] != "stated_peaks"}
    else:
        assert rows_of(path) == before


def test_a_file_that_is_cut_short_keeps_what_is_left(tmp_path, path):
    before = rows_of(path)
    path.write_bytes(path.read_bytes()[: -2 * PAGE - 7])
    with opened(tmp_path) as database:
        assert (len(database.intervals(0, 1e10)), "was damaged" in database.damage) == (481, True)
    assert rows_of(path) <= before


@pytest.mark.parametrize(
    "job",
    [
        lambda _: int("x"),
        lambda _: None + 1,
        lambda db: db.execute("SELEC 1"),
        lambda db: db.execute("SELECT ?", [2**70]),
    ],
)
def test_a_fault_of_ours_leaves_the_file_alone(tmp_path, path, job):
    before = path.read_bytes()
    with opened(tmp_path) as database, pytest.raises((ValueError, TypeError, sqlite3.Error, OverflowError)):
        database.change(job)
    assert (path.read_bytes(), database.damage, list(tmp_path.glob("*damaged*"))) == (before, None, [])


def test_a_salvage_that_the_disk_cuts_short_is_tried_again(tmp_path, path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    spoil(path, 0)
    with opened(tmp_path) as database:
        with monkeypatch.context() as patch, pytest.raises(sqlite3.OperationalError):  # noqa: PT012
            patch.setattr(salvage.DamagedFile, "copy_rows", full)
            database.state()
        assert database.state()["kept"] == 1


def test_only_the_latest_damaged_copies_are_kept(tmp_path):
    for _ in range(6):
        with opened(tmp_path) as database:
            database.save(Batch())
        spoil(database.path, 0)
    assert sorted(each.name[-1] for each in tmp_path.glob("*.damaged-*")) == ["3", "4", "5"]


LOSSES = {
    "emptied": lambda path: path.write_bytes(b""),
    "one byte": lambda path: path.write_bytes(b"S"),
    "deleted": Path.unlink,
}


@pytest.mark.parametrize("loss", LOSSES)
async def test_a_lost_file_is_an_alarm_for_one_run_and_the_peak_stands(tmp_path, loss):
    live = Live(tmp_path)
    peak_kw = (await live.run(200, 310))["period_peak_kw"]
    LOSSES[loss](tmp_path / "state" / "edge-agent.db")
    with opened(tmp_path / "state") as database:  # As the release after a crash does, before the agent starts.
        database.state()
    status = await live.run(320, 330)
    assert ([alarm["name"] for alarm in status["alarms"]], status["period_peak_kw"]) == (["database_damaged"], peak_kw)
    assert (peak_kw > 0, (await live.run(340, 350))["alarms"]) == (True, [])


@pytest.mark.parametrize(
    ("loss", "intervals"), [(LOSSES["emptied"], 1), (lambda path: shutil.rmtree(path.parent), 3)], ids=["cut", "folder"]
)
async def test_a_file_that_is_lost_under_the_running_agent_is_made_again(tmp_path, loss, intervals):
    live = Live(tmp_path)

    async def lose_it(elapsed_s):
        if elapsed_s == 310:
            await live.agent.persistence.commit()
            loss(tmp_path / "state" / "edge-agent.db")
            await live.agent.persistence.commit()

    status = await live.run(-10, 320, each_poll=lose_it)
    assert [alarm["name"] for alarm in status["alarms"]] == ["database_damaged"]
    assert live.rows("SELECT count(*) FROM intervals") == [(intervals,)]
    assert live.rows("SELECT min(peak_kw) FROM peaks") == [(pytest.approx(status["period_peak_kw"]),)]
