import math

import pytest

from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.interval_meter import IntervalMeter
from edge_agent.control.settings import Timing
from tests.rig import NOON_S, accounts


def measure(counter, shown_kw=360.0, start_s=-30, clock=lambda t: t, lost=range(0), step_kwh=0.0, modulus_kwh=None):
    """Polls a true 360 kW (0.1 kWh a second) each second, and returns the intervals closed from noon."""
    meter, closed = IntervalMeter(accounts(), Timing(), NOON_S + start_s, start_s), {}
    for t in range(start_s, 1810):
        reading = None if t in lost else MeterReading(t, shown_kw, counter(t), step_kwh, modulus_kwh)
        for interval in meter.update(NOON_S + clock(t), t, reading and shown_kw, 0.0, reading):
            closed[interval.start_s] = interval
    return [interval for interval in closed.values() if interval.start_s >= NOON_S]


def true_counter(t):
    return 50_000 + t / 10


def test_the_counter_corrects_integrated_power():
    first = measure(true_counter, shown_kw=340)[0]
    assert (first.grid_kwh, first.quality) == (pytest.approx(90, abs=0.02), "counter")


def test_a_coarse_counter_adds_no_noise():
    intervals = measure(lambda t: math.floor(true_counter(t) / 7) * 7, step_kwh=7)
    assert [interval.grid_kwh for interval in intervals] == pytest.approx([90, 90], abs=0.11)


@pytest.mark.parametrize(
    "counter",
    [
        pytest.param(lambda t: None, id="missing"),
        pytest.param(lambda t: 50_000, id="frozen"),
        pytest.param(lambda t: 0.001 if t == 400 else true_counter(t), id="one-zero"),
        pytest.param(lambda t: true_counter(t) % 50_040, id="wraps"),
        pytest.param(lambda t: true_counter(t) + 1e6 * (t > 400), id="swapped"),
        pytest.param(lambda t: 10 * true_counter(t), id="wrong-scale"),
    ],
)
def test_a_faulty_counter_never_reaches_the_interval(counter):
    first = measure(counter)[0]
    assert first.grid_kwh == pytest.approx(90)


def test_a_counter_with_the_wrong_scale_is_dropped_and_a_swapped_one_is_believed_again():
    assert measure(lambda t: 10 * true_counter(t))[0].quality == "power"
    swapped = measure(lambda t: true_counter(t) + 7 * (t > 400), shown_kw=340)[0]
    assert (swapped.grid_kwh, swapped.quality) == (pytest.approx(90, abs=0.03), "counter")


def test_a_known_wrap_inside_a_gap_is_counted():
    first = measure(lambda t: true_counter(t) % 50_040, lost=range(300, 500), modulus_kwh=50_040)[0]
    assert (first.grid_kwh, first.quality) == (pytest.approx(90), "estimated")


def test_a_meter_swapped_inside_a_gap_fills_nothing():
    first = measure(lambda t: true_counter(t) + 500 * (t > 400), lost=range(300, 500))[0]
    assert (first.grid_kwh, first.quality) == (pytest.approx(70, abs=0.2), "partial")


def test_the_counter_fills_a_gap_inside_an_interval():
    first = measure(true_counter, lost=range(200, 500))[0]
    assert (first.grid_kwh, first.quality) == (pytest.approx(90), "estimated")


def test_a_gap_across_a_boundary_is_shared_by_time():
    first, second = measure(true_counter, lost=range(600, 1000))
    assert (first.quality, second.quality) == ("estimated", "estimated")
    assert (first.grid_kwh, second.grid_kwh) == pytest.approx((90, 90))


def test_a_late_start_gives_a_partial_interval():
    first = measure(true_counter, start_s=600)[0]
    assert (first.grid_kwh, first.quality) == (pytest.approx(30), "partial")


@pytest.mark.parametrize("step_s", [-300, 300, 86_400])
def test_setting_the_clock_makes_no_false_peak(step_s):
    intervals = measure(true_counter, clock=lambda t: t + step_s * (t > 500))
    assert 0 < max(interval.grid_kwh for interval in intervals) <= 90.2
