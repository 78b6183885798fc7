import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edge_agent.errors import UserError
from edge_agent.store.database import Database
from tests.rig import DAY_S, NOON_S, interval, ledger


def restored(folder, book, now_s):
    with closing(Database(folder, book.charge, "anytime")) as database:
        database.restore(book, now_s)
    return book, book.charge.slot_at(now_s)


def execute(folder, script):
    with closing(sqlite3.connect(folder / "edge-agent.db")) as connection:
        connection.executescript(script)


def test_a_format_1_database_opens_whole(tmp_path):
    execute(tmp_path, (Path(__file__).parent / "format_1.sql").read_text())
    book, slot = restored(tmp_path, ledger(bounds_kw=None), NOON_S + DAY_S + 900)
    assert (book.peak_kwh(slot), book.spent_kwh(slot)) == (110, 12)
    assert book.bounds_kw(slot) == pytest.approx((380, 525))


def test_a_peak_is_not_carried_to_another_window(tmp_path):
    with closing(Database(tmp_path, ledger().charge, "anytime")) as database:
        database.save(interval(NOON_S, 500))
        database.save(interval(NOON_S + 3600, 300))
    book, slot = restored(tmp_path, ledger("13:00-18:00"), NOON_S + DAY_S)
    assert book.peak_kwh(slot) == 75


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA application_id = 1162102597; PRAGMA user_version = 99", "format 99.*upgrade edge-agent"),
        ("CREATE TABLE recipes (name)", "belongs to another program"),
        (None, "move it aside"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_as_it_is(tmp_path, script, message):
    path = tmp_path / "edge-agent.db"
    execute(tmp_path, script) if script else path.write_bytes(b"not a database" * 100)
    before = path.read_bytes()
    with pytest.raises(UserError, match=message):
        Database(tmp_path, ledger().charge, "anytime")
    assert path.read_bytes() == before
