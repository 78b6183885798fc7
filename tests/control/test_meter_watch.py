import pytest

from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.meter_watch import MeterWatch
from edge_agent.control.settings import Timing


@pytest.mark.parametrize(
    ("power_kw", "export_kwh", "is_frozen"),
    [
        pytest.param(300, lambda at_s: 5.0, True, id="importing"),
        pytest.param(-300, lambda at_s: 5.0, True, id="exporting"),
        pytest.param(-300, lambda at_s: 5.0 + 300 * at_s / 3600, False, id="a steady export that is counted"),
        pytest.param(-300, lambda at_s: 5.0 + at_s // 60 * 5, False, id="counted once a minute"),
        pytest.param(-300, lambda at_s: None, False, id="no export counter to ask"),
    ],
)
def test_power_that_its_counter_does_not_count_is_frozen_in_either_direction(power_kw, export_kwh, is_frozen):
    watch = MeterWatch(Timing(), 250)
    readings = (MeterReading(at_s, power_kw, 100.0, 0.01, export_kwh=export_kwh(at_s)) for at_s in range(200))
    withheld = [watch.vet(reading, 0.0, 2.0) is None for reading in readings]
    assert (any(withheld), "frozen" in (watch.problem or "")) == (is_frozen, is_frozen)
