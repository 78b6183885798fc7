"""The energy between two refreshes of a slow meter, around a boundary."""

import pytest

from edge_agent.control.sensing.held_values import least_kwh


@pytest.mark.parametrize(("first_kw", "last_kw"), [(100, 700), (700, 100), (300, 300), (0, 500)])
@pytest.mark.parametrize("step_s", [0, 7, 20, 31, 45])
def test_neither_side_is_given_more_than_it_had_whenever_the_load_stepped(first_kw, last_kw, step_s):
    powers_kw = [first_kw if at_s < step_s else last_kw for at_s in range(45)]
    tail_kwh, head_kwh = sum(powers_kw[:20]) / 3600, sum(powers_kw[20:]) / 3600
    least_tail_kwh = least_kwh(tail_kwh + head_kwh, first_kw, 20, last_kw, 25)
    least_head_kwh = least_kwh(tail_kwh + head_kwh, last_kw, 25, first_kw, 20)
    lower_kw = min(first_kw, last_kw)
    assert lower_kw * 20 / 3600 - 1e-9 <= least_tail_kwh <= tail_kwh + 1e-9
    assert lower_kw * 25 / 3600 - 1e-9 <= least_head_kwh <= head_kwh + 1e-9
