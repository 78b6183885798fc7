import pytest

from sim_devices.inverter import Battery, FuelCell, Inverter
from sim_devices.load import Load
from sim_devices.plant import Plant


def plant(energy_kwh=100, start_s=0, **options):
    battery = Battery(100, energy_kwh, efficiency=0.8, ramp_pct_per_s=10, delay_s=1)
    return Plant(Load(0, 60, [300]), [Inverter(battery)], start_s, **options)


def test_the_inverter_waits_then_ramps_and_the_meter_lags():
    site = plant(meter_lag_s=2)
    site.units[0].command(500)
    site.advance(6)
    assert (site.storage_kw, site.grid.power_kw, site.meter().power_kw) == pytest.approx((50, 250, 270))
    site.advance(60)
    assert site.storage_kw == 100


@pytest.mark.parametrize("steps", [1, 997])
def test_energy_is_the_same_at_any_step_size(steps):
    site = plant()
    before_kwh = site.grid.import_kwh
    site.units[0].command(100)
    for step in range(1, steps + 1):
        site.advance(366 * step / steps)
    assert (site.discharged_kwh, site.units[0].soc_pct) == pytest.approx((10, 87.5))
    assert site.grid.import_kwh - before_kwh == pytest.approx(30.5 - 10)


def test_an_empty_battery_stops():
    site = plant(energy_kwh=10, start_s=1.8e9)
    site.units[0].command(100)
    site.advance(1.8e9 + 3600)
    assert (site.storage_kw, site.units[0].soc_pct, site.discharged_kwh) == pytest.approx((0, 0, 8))


def test_a_setpoint_lapses_with_its_timer():
    site = plant()
    site.units[0].command(100)
    site.units[0].arm_reversion(36)
    site.advance(3600)
    assert (site.storage_kw, site.discharged_kwh) == pytest.approx((0, 1))


def test_a_fuel_cell_starts_slowly_and_never_gives_less_than_its_minimum():
    cell = Inverter(FuelCell(100, 400, startup_s=60, min_power_kw=20))
    site, powers_kw = Plant(Load(0, 60, [300]), [cell], 0), []
    cell.switch(True)
    cell.command(-50)
    for time_s in (59, 65, 100):
        site.advance(time_s)
        powers_kw.append(cell.power_kw)
    assert powers_kw == pytest.approx([0, 10, 20])
