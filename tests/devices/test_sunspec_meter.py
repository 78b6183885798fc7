"""Register words worked out from the SunSpec model definitions."""

import pytest

from edge_agent.devices.errors import DeviceError, WrongDevice
from edge_agent.devices.meter import Meter
from tests.devices.raw_device import RawDevice, chain, points_of

PROFILE = "sunspec-meter"
COMMON = (1, 66, {})
# 4321 x 10^2 W, and 0x0001E240 = 123456 x 10^1 Wh.
WYE = {18: 4321, 22: 2, 46: 0x0001, 47: 0xE240, 54: 1}


async def read(words, base_address=None):
    async with RawDevice(words).link() as link:
        return await Meter(points_of(link, PROFILE, base_address=base_address)).read(lambda: 7.0)


@pytest.mark.parametrize("base", [0, 40_000, 50_000])
@pytest.mark.parametrize("model", [201, 202, 203, 204])
async def test_an_integer_meter_is_found_behind_unknown_models(base, model):
    reading = await read(chain(base, (1, 65, {}), (64_123, 301, {18: 9}), (7, 0, {}), (model, 105, WYE)))
    assert reading[:4] == pytest.approx((7.0, 432.1, 1234.56, 0.01))


async def test_another_base_address_can_be_configured():
    words = chain(1234, COMMON, (203, 105, WYE))
    with pytest.raises(WrongDevice, match="base_address"):
        await read(words)
    assert (await read(words, 1234)).power_kw == pytest.approx(432.1)


async def test_a_device_that_ignores_unknown_addresses_is_still_found():
    device = RawDevice(chain(50_000, COMMON, (203, 105, WYE)))
    device.tamper = lambda request, reply: None if reply[0] & 0x80 else reply
    async with device.link() as link:
        assert (await Meter(points_of(link, PROFILE, timeout_s=0.3)).read(lambda: 0)).power_kw == pytest.approx(432.1)


async def test_a_chain_may_lack_its_end_marker():
    words = chain(40_000, COMMON, (203, 105, WYE))
    del words[max(words)], words[max(words)]
    assert (await read(words)).power_kw == pytest.approx(432.1)


async def test_a_float_meter():
    # -12500.0 W, and 2^24 Wh, where a float32 counts in twos.
    reading = await read(chain(40_000, COMMON, (213, 124, {28: 0xC643, 29: 0x5000, 68: 0x4B80})))
    assert reading[:4] == pytest.approx((7.0, -12.5, 16_777.216, 0.002))


async def test_the_scale_factor_comes_with_its_value_on_every_poll():
    device = RawDevice(chain(0, (203, 105, WYE)))
    async with device.link() as link:
        meter = Meter(points_of(link, PROFILE))
        await meter.read(lambda: 0)
        device.words |= {2 + 18: 0x10000 - 1500, 2 + 22: 0xFFFF}
        device.reads.clear()
        assert (await meter.read(lambda: 0)).power_kw == pytest.approx(-0.15)
    assert device.reads == [range(2 + 7, 2 + 55)]


async def test_the_map_is_found_again_after_a_reconnection():
    device = RawDevice(chain(0, (203, 105, WYE)))
    async with device.link() as link:
        meter = Meter(points_of(link, PROFILE))
        await meter.read(lambda: 0)
        link.close()
        device.words = chain(0, COMMON, (203, 105, WYE | {18: 1000}))
        assert (await meter.read(lambda: 0)).power_kw == pytest.approx(100)


async def test_a_zero_counter_is_missing():
    assert (await read(chain(0, (203, 105, WYE | {46: 0, 47: 0})))).import_kwh is None


@pytest.mark.parametrize("words", [{18: 0x8000}, {22: 0x8000}, {22: 11}, {22: 9}])
async def test_missing_or_impossible_power_is_an_error_and_never_a_zero(words):
    with pytest.raises(DeviceError, match=r"no value|impossible"):
        await read(chain(0, (203, 105, WYE | words)))


async def test_an_inverter_is_not_taken_for_a_meter():
    with pytest.raises(WrongDevice, match=r"needs SunSpec model 201, .* and it has 1, 701"):
        await read(chain(0, COMMON, (701, 153, {})))
