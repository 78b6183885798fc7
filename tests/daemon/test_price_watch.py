import asyncio
import sys
from datetime import UTC

from edge_agent.config.tariff import TariffFile, tariff_of
from edge_agent.daemon.price_watch import LOOK_EVERY_S, PriceWatch
from edge_agent.price_files import child
from edge_agent.toml_file import validated
from tests.rig import NOON_S


def watched(folder):
    (folder / "prices.csv").write_text("timestamp,price_per_kwh\n2025-06-02T12:00Z,0.1\n2025-06-02T13:00Z,0.4")
    tables = {"charge": [{"window": "00:00-24:00"}], "energy": [{"prices_file": "prices.csv"}]}
    file = validated(tables, TariffFile, "tariff", folder)
    tariff = tariff_of(file.tariff, file.charge, file.energy, UTC)
    return tariff, PriceWatch(tariff)


async def test_a_reader_that_dies_is_an_alarm_and_the_same_file_is_tried_again(tmp_path, monkeypatch):
    tariff, watch = watched(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(child, "_COMMAND", (sys.executable, "-c", "raise SystemExit(9)"))
        watch.look(NOON_S, 0)
        await watch.finished()
    assert "ended with code 9" in watch.alarms["prices"].message
    assert tariff.prices_ahead(NOON_S, 8)[0].tolist() == [0.1] * 8  # With no price at all, it is not zero.
    watch.look(NOON_S, LOOK_EVERY_S)
    await watch.finished()
    assert (watch.alarms, tariff.prices_ahead(NOON_S, 8)[0].tolist()) == ({}, [0.1] * 4 + [0.4] * 4)


async def test_a_reader_that_hangs_holds_up_neither_a_poll_nor_the_stop(tmp_path, monkeypatch):
    _, watch = watched(tmp_path)
    children, ask = [], child._ask
    monkeypatch.setattr(child, "_COMMAND", (sys.executable, "-c", "import time; time.sleep(600)"))
    monkeypatch.setattr(child, "_ask", lambda process, *given: children.append(process) or ask(process, *given))
    watch.look(NOON_S, 0)
    while not children:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    watch.look(NOON_S, LOOK_EVERY_S)
    await watch.close()
    assert [process.wait() for process in children] == [-9]


async def test_unusually_low_prices_raise_the_alarm_with_or_without_a_last_version(tmp_path):
    tariff, watch = watched(tmp_path)
    watch.look(NOON_S, 0)
    await watch.finished()
    (tmp_path / "prices.csv").write_text("timestamp,price_per_kwh\n2025-06-02T12:00Z,0.0001\n2025-06-02T13:00Z,0.0004")
    watch.look(NOON_S, LOOK_EVERY_S)
    await watch.finished()
    assert ("its unit seems to have changed" in watch.alarms["prices"].message, watch.notes) == (True, [])

    tariff.price_files[0].series = None  # As after a restart.
    watch = PriceWatch(tariff)
    watch.look(NOON_S, 0)
    await watch.finished()
    assert ["unusually low" in note for note in watch.notes] == [True]
    assert "unusually low from 2025-06-02 on" in watch.alarms["prices"].message
