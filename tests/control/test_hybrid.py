import pytest

from edge_agent.accounts.ratings import StorageRating
from edge_agent.control.readings import StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.units.hybrid import Hybrid


@pytest.mark.parametrize(
    ("soc_pct", "is_pv"),
    [
        pytest.param(lambda at_s: 80, True, id="a still gauge"),
        pytest.param(lambda at_s: 80 - 30 * (at_s > 100), True, id="a gauge that jumps"),
        pytest.param(lambda at_s: 80 - at_s / 170, False, id="a battery that drains by itself"),
    ],
)
def test_what_it_gives_alone_is_pv_unless_its_gauge_keeps_falling(soc_pct, is_pv):
    hybrid, left_alone = Hybrid(UnitSpec("battery", StorageRating(150, 150), may_have_pv=True), Timing()), []
    for at_s in range(1200):
        hybrid.observe(StorageReading(at_s, 30.0, soc_pct(at_s), held=False), 5.0)
        left_alone.append(hybrid.is_left_alone(0.0, at_s))
    assert (all(left_alone), hybrid.pv_kw) == (is_pv, 30.0 * is_pv)
