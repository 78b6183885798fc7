"""Databases that the releases wrote open whole, and state that no release wrote is reported and kept."""

import json
import sqlite3
from contextlib import closing
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

from edge_agent.config.loading import load_site
from edge_agent.database import formats, outbox
from edge_agent.database.checkpoint import load_checkpoint
from edge_agent.database.conversion import convert
from edge_agent.database.database import Database
from edge_agent.database.peak_keys import rule_of
from edge_agent.database.rows import Batch
from tests.database.test_database import execute
from tests.live import Live
from tests.rig import NOON_S

HERE = Path(__file__).parent
RELEASED = ["format_1_in_control", "format_2_called_events", "format_2_tariff_forms"]


@pytest.fixture
def released(tmp_path):
    """Opens a released database. Returns it with its site file, and its rows as the release left them."""
    opened = []

    def open_it(name):
        execute(tmp_path, (HERE / f"{name}.sql").read_text())
        with closing(sqlite3.connect(tmp_path / "edge-agent.db")) as connection:
            connection.row_factory = sqlite3.Row
            tables = ("intervals", "decisions", "peaks", "state")
            rows = {table: list(map(dict, connection.execute(f"SELECT * FROM {table}"))) for table in tables}
        file = load_site(HERE / f"{name}.toml").file
        opened.append(Database(tmp_path, file.demand_charge, file.policy.name))
        return opened[-1], file, rows

    yield open_it
    for database in opened:
        database.close()


@pytest.mark.parametrize("name", RELEASED)
def test_released_state_is_read_and_written_back_with_the_same_keys_and_values(released, name):
    database, file, rows = released(name)
    written = load_checkpoint(database, False, [spec.name for spec in file.specs]).to_state()
    written, stored = json.loads(json.dumps(written)), {row["key"]: json.loads(row["json"]) for row in rows["state"]}
    assert (database.unusable_state, len(written) >= 4) == ({}, True)
    assert stored.keys() - written.keys() <= {"settings", "told", "delivered", "ended_call:1748865900"}
    for key, value in written.items():
        added_since = {each: 0 for each in value if each.startswith("left_")} if isinstance(value, dict) else None
        assert value == (added_since | stored[key] if added_since else stored[key])


@pytest.mark.parametrize("name", RELEASED)
def test_released_rows_are_read_into_the_attributes_that_their_columns_name(released, name):
    database, _, rows = released(name)
    for table, stored_as, values in (
        ("intervals", formats.INTERVAL, database.intervals(0, 1e10)),
        ("decisions", formats.OUTCOME, database.outcomes(0, 1e10)),
    ):
        assert values
        for row, value in zip(rows[table], values, strict=True):
            read = dict(zip(stored_as.columns.split(", "), stored_as.to_row(value), strict=True))
            assert all(read[column] == row[column] for column in row.keys() - {"shadow", "length_s", "policy"})


@pytest.mark.parametrize("name", RELEASED)
def test_released_peaks_are_found_under_todays_keys_with_nothing_to_convert(released, name):
    database, file, rows = released(name)
    assert database.change(lambda connection: convert(connection, file, NOON_S + 1000)) == []
    database.restore(accounts := file.new_accounts())
    stored_kw = {row["rule"]: row["peak_kw"] for row in rows["peaks"] if not row["shadow"]}
    for ledger in accounts.ledgers:
        peak_kw = ledger.peak_kwh(ledger.charge.slot_at(NOON_S)) / ledger.charge.interval_h
        assert peak_kw == pytest.approx(stored_kw[rule_of(ledger.charge)])


def test_released_outboxes_are_read_and_written_back_unchanged(released):
    database, _, _ = released("format_2_called_events")
    before = database.state()
    outbox.save_told(database, outbox.load_told(database))
    outbox.save_cursor(database, outbox.load_cursor(database, "broker edge/site"))
    assert database.state() == before


@pytest.mark.parametrize("name", [name for name, each in vars(formats).items() if isinstance(each, formats.Format)])
def test_no_attribute_of_a_stored_class_is_left_out_of_its_format(name):
    stored_as = getattr(formats, name)
    kind = stored_as._build
    assert set(stored_as._keys) == ({each.name for each in fields(kind)} if is_dataclass(kind) else set(kind._fields))


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("spent:battery", '{"window_open_s": 1, "window_kwh": "a lot", "outside_kwh": 0}', "its window_kwh is 'a lot'"),
        ("spent:battery", '{"window_open_s": 1}', "it has no window_kwh"),
        ("unit:battery", '{"soc": {}}', "it has the unknown key soc"),
        ("override", '{"action": "dance"}', "its action is 'dance'"),
        ("meter", "{", "it is not JSON"),
        ("calls", "[[1, 2]]", "it is [1, 2]"),
        ("custody:battery", "7", "it is 7"),
        ("custody:old", '{"held": true, "saved": {}, "flash_day": 0, "flash_writes": 0}', "that unit was never"),
    ],
)
async def test_state_that_does_not_match_is_an_alarm_and_is_kept(tmp_path, key, text, cause):
    live = Live(tmp_path)
    await live.run(-30, -25)
    with closing(sqlite3.connect(tmp_path / "state" / "edge-agent.db")) as connection, connection:
        connection.execute("REPLACE INTO state VALUES (?, ?)", (key, text))
    (alarm,) = (await live.run(-20, -15))["alarms"]
    assert (alarm["name"], f"{key}: {cause}" in alarm["message"]) == ("state_unusable", True)
    assert live.rows("SELECT * FROM state WHERE key LIKE 'unusable:%'") == [(f"unusable:{key}", text)]
    assert (await live.run(-10, -5))["alarms"] == []


@pytest.mark.parametrize(
    ("more", "source"),
    [
        ({"who": "scada 127.0.0.1"}, "remote"),
        ({"who": "scada (as ana)"}, "operator"),
        ({"who": "dnp3 127.0.0.1", "source": "remote"}, "remote"),
    ],
)
def test_an_overrides_source_is_kept_or_else_worked_out_from_what_a_release_stored(released, more, source):
    database, file, _ = released("format_2_called_events")
    names = [spec.name for spec in file.specs]
    database.save(Batch(state={"override": database.state()["override"] | more}))
    database.save(Batch(state=load_checkpoint(database, False, names).to_state()))
    assert load_checkpoint(database, False, names).override.source == source
