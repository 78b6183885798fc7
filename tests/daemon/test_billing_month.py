"""The short form of benchmarks/billing_month.py: one night with a rollover, a change of the clocks and two restarts."""

import pytest

from benchmarks.billing_month import Run, compared, play, seconds
from edge_agent.statement.figures import statement_of

NIGHT = (
    Run("2025-10-25T23:14:37", "2025-10-26T01:05:00"),
    Run("2025-10-26T01:07:11", "2025-10-26T04:20:00", is_killed=True),
    Run("2025-10-26T04:22:04", "2025-10-26T07:00:30"),
)


@pytest.mark.slow
async def test_the_statement_equals_the_bill_from_the_plants_own_meter(tmp_path):
    site, building = await play(tmp_path, NIGHT, poll_s=30, read_day=26)
    rollover_s, end_s = seconds("2025-10-26"), seconds(NIGHT[-1].end)
    ended, begun = (statement_of(site, month, end_s, with_foresight=False) for month in ("2025-09", "2025-10"))
    assert (ended["complete"], begun["complete"], begun["data"]["intervals"]) == (True, False, 8 * 4)
    assert building.plant.discharged_kwh > 1
    lines = compared(begun, building, rollover_s, end_s)
    # The run began within an interval, so of the period that ended only the peak can be compared.
    lines += [line for line in compared(ended, building, 0, rollover_s) if line.name == "any-hour"]
    assert (len(lines), [line for line in lines if not line.agrees]) == (8, [])
