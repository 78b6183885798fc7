import math

import pytest

from edge_agent.control.limiter import NO_CHARGING, ceiling, limit


def limited(requested_kw, device_kw=None, energy_left_kwh=500, load_kw=600):
    return limit(requested_kw, ceiling(250, device_kw, energy_left_kwh, 36, "energy"), NO_CHARGING, load_kw)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, (250, "rating")),
        ({"device_kw": 90}, (90, "device")),
        ({"device_kw": 0}, (0, "device")),
        ({"energy_left_kwh": 1}, (100, "energy")),
        ({"energy_left_kwh": 0}, (0, "energy")),
        ({"load_kw": 70}, (70, "export")),
        ({"load_kw": -30}, (0, "export")),
    ],
)
def test_the_tightest_limit_wins(change, expected):
    assert limited(math.inf, **change) == expected


@pytest.mark.parametrize(("requested_kw", "setpoint_kw"), [(120, 120), (-50, 0), (math.nan, 0)])
def test_a_request_passes_unless_it_is_not_a_discharge(requested_kw, setpoint_kw):
    assert limited(requested_kw) == (setpoint_kw, None)
