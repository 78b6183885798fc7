import pytest

from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.plausibility import PlausibilityCheck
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
    watch = PlausibilityCheck(Timing(), 250)
    readings = (MeterReading(at_s, power_kw, 100.0, 0.01, export_kwh=export_kwh(at_s)) for at_s in range(200))
    withheld = [watch.screen(reading, 0.0, 2.0) is None for reading in readings]
    assert (any(withheld), "frozen" in (watch.problem or "")) == (is_frozen, is_frozen)


@pytest.mark.parametrize(
    ("power_kw", "counted_s", "is_believed"),
    [
        pytest.param(2000, range(60), True, id="counted"),
        pytest.param(2000, range(20), False, id="the counter goes with it"),
        pytest.param(2000, [*range(20), *range(40, 60)], True, id="the counter comes back"),
        pytest.param(2000, (), True, id="no counter, and it lasts"),
        pytest.param(215_000, (), False, id="no counter, and absurd"),
    ],
)
def test_a_wild_rise_needs_the_counter_if_there_ever_was_one(power_kw, counted_s, is_believed):
    watch, import_kwh = PlausibilityCheck(Timing(), 250), 100.0
    for at_s in range(60):
        shown_kw = 300 if at_s < 20 else power_kw
        import_kwh += shown_kw / 3600
        vetted = watch.screen(MeterReading(at_s, shown_kw, import_kwh if at_s in counted_s else None), 0.0, 2.0)
    assert (vetted is not None) == is_believed
