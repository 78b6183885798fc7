"""A wrong clock overwrites no measurement, and what it dated is set aside when the clock returns."""

import shlex

import numpy as np
import pytest

from edge_agent.config.loading import load_site
from edge_agent.database.clock_log import ClockLog
from edge_agent.study.seeding import seed_history
from edge_agent.study.trace import Trace
from sim_devices.idle_time import run_on_idle_time
from sim_devices.load import Load
from tests.database.test_repairs import WATCHING
from tests.live import Live
from tests.rig import DAY_S, NOON_S

YEAR_S = 365 * DAY_S


class Site(Live):
    """The load is 200 kW in the window, and 600 kW after it. The agent has measured the first ten minutes."""

    def __init__(self, folder):
        super().__init__(folder, [200] * 4 + [600] * 8)
        self.go(-10, 600)
        self.measured = self.rows("SELECT * FROM intervals WHERE quality != 'partial'")

    def go(self, from_s, to_s, error_s=0, errors_s=(), shadow=False):
        async def set_clock(elapsed_s):
            await self.agent.repairer.finished()
            self.clock.wall_error_s = dict(errors_s).get(elapsed_s, self.clock.wall_error_s)

        return run_on_idle_time(self.run(from_s, to_s, WATCHING, set_clock, shadow=shadow, wall_error_s=error_s))

    def kw(self, table="intervals"):
        """By minutes after noon."""
        query = f"SELECT (start_s - {NOON_S}) / 60, 10 * round(1.2 * grid_kwh) FROM {table} WHERE shadow = 0"
        return dict(self.rows(f"{query} AND seen_s > 290"))


@pytest.mark.parametrize("shadow", [False, True])
def test_a_restart_on_a_clock_that_is_behind_overwrites_nothing_and_is_an_alarm(tmp_path, shadow):
    site = Site(tmp_path)
    status = site.go(1500, 1790, -1800, shadow=shadow)
    assert [alarm["name"] for alarm in status["alarms"]] == ["clock_behind"]
    decisions = site.rows("SELECT * FROM decisions")
    site.go(1795, 2110, -1800, shadow=shadow)
    assert set(site.measured) <= set(site.rows("SELECT * FROM intervals"))
    assert (site.kw("intervals_aside")[0], set(decisions) <= set(site.rows("SELECT * FROM decisions"))) == (600, True)


def test_a_lower_interval_for_the_same_time_is_kept_too(tmp_path):
    site = Site(tmp_path)
    site.plant.load = Load(NOON_S, 300, [100])
    site.go(1790, 2110, -1800)
    assert (site.kw()[0], site.kw("intervals_aside")[0]) == (200, 100)


def test_a_gap_that_seed_filled_while_the_agent_was_stopped_keeps_the_files_figures(tmp_path):
    site = Site(tmp_path)
    seed_history(load_site(tmp_path / "site.toml"), Trace(NOON_S + 900, 300, np.array([150.0, 250])), NOON_S + 1790)
    site.go(1790, 1820)
    assert (site.kw()[15], site.kw()[20]) == (150, 250)


@pytest.mark.parametrize("error_s", [-1800, -DAY_S - 1500, YEAR_S - 1500])
@pytest.mark.parametrize("begins_by", ["restart", "step"])
@pytest.mark.parametrize("ends_by", ["restart", "step"])
def test_what_a_wrong_clock_dated_is_set_aside_when_it_returns(tmp_path, error_s, begins_by, ends_by):
    site = Site(tmp_path)
    start = {"error_s": error_s} if begins_by == "restart" else {}
    steps = {} if begins_by == "restart" else {1495: error_s}
    if ends_by == "step":
        status = site.go(1490, 2150, errors_s=steps | {2110: 0}, **start)
    else:
        site.go(1490, 2110, errors_s=steps, **start)
        status = site.go(2120, 2150)
    dated_again = [25, 30] if begins_by == ends_by == "step" else []
    assert (list(site.kw()), site.kw()[0], site.kw()[5]) == ([0, 5, *dated_again], 200, 200)
    assert site.rows(f"SELECT * FROM intervals WHERE start_s NOT BETWEEN {NOON_S - 300} AND {NOON_S + 2100}") == []
    assert site.rows("SELECT * FROM intervals WHERE quality = 'estimated' AND 12 * grid_kwh < 190") == []
    assert site.rows("SELECT max(peak_kw) FROM peaks") == [(pytest.approx(200, rel=0.01),)]
    assert (status["period_peak_kw"], status["alarms"]) == (pytest.approx(200, rel=0.01), [])


def test_the_event_says_how_to_bring_the_misdated_intervals_back(tmp_path, cli):
    site = Site(tmp_path)
    site.go(1490, 1850, -DAY_S, {1810: 0})
    ((message,),) = site.rows("SELECT message FROM events WHERE event = 'history_misdated'")
    assert cli(*shlex.split(message.partition("edge-agent ")[2]))[0] == 0
    assert site.kw()[25 - 24 * 60] == 600


@pytest.mark.parametrize(
    "runs",
    [
        [(0, 5000), (5030, 9000), (DAY_S, DAY_S + 100), (30 * DAY_S, 31 * DAY_S)],
        [(0, 5000), (4980, 3 * DAY_S), (3 * DAY_S + 30, 4 * DAY_S)],
        [(0, 5000), (1400, 2 * DAY_S), (3 * DAY_S, 4 * DAY_S)],
        [(0, 5000), (DAY_S, 3 * DAY_S), (3 * DAY_S - 3600, 4 * DAY_S)],
        [(YEAR_S, YEAR_S + 100), (0, 8 * DAY_S), (YEAR_S + 9 * DAY_S, YEAR_S + 10 * DAY_S)],
    ],
    ids=["stops", "a trim", "a correction and a stop", "a stop and a correction", "after a week"],
)
def test_stops_and_corrections_are_not_taken_for_a_return(runs):
    spans = []
    for first_s, last_s in runs:
        log = ClockLog(900, spans)
        for at_s in (first_s, last_s):
            log.observe(NOON_S + at_s, at_s, False)
        assert log.misdated == []
