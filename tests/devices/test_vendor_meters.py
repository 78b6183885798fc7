"""Register words worked out from each vendor's documents. Every meter shows 123.456 kW, or its nearest."""

import pytest

from edge_agent.devices.catalog import load_profile, profile_files
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.meter import Meter
from tests.devices.raw_device import RawDevice, points_of

W_FLOAT = [0x47F1, 0x2000]  # 123456.0
KW_FLOAT = [0x42F6, 0xE979]  # 123.456
WH_FLOAT = [0x4B3C, 0x614E]  # 12345678.0
WH_INT64 = [0, 0, 0x00BC, 0x614E]  # 12345678
ONE_FLOAT = [0x3F80, 0]

# The function code, the words by wire address, and then kW, imported kWh and exported kWh.
METERS = {
    "eastron-sdm630": (4, {52: W_FLOAT, 72: [0x4640, 0xE600], 74: ONE_FLOAT}, 123.456, 12_345.5, 1),
    "schneider-pm5000": (3, {3059: KW_FLOAT, 3203: WH_INT64, 3207: [0, 1, 0, 0]}, 123.456, 12_345.678, 4_294_967.296),
    "schneider-iem3000": (3, {3059: KW_FLOAT, 3203: WH_INT64, 3207: [0, 0, 0, 500]}, 123.456, 12_345.678, 0.5),
    "janitza-umg96rm": (3, {19026: W_FLOAT, 19068: WH_FLOAT, 19076: ONE_FLOAT}, 123.456, 12_345.678, 0.001),
    "janitza-umg604": (3, {1369: W_FLOAT, 9851: WH_FLOAT, 9863: ONE_FLOAT}, 123.456, 12_345.678, 0.001),
    "siemens-pac2200": (
        3,
        # 1,000,000 and 500,000 Wh imported on the two tariffs, and 1,000 and 0 exported.
        {65: W_FLOAT, 801: [0x412E, 0x8480, 0, 0, 0x411E, 0x8480, 0, 0, 0x408F, 0x4000, 0, 0, 0, 0, 0, 0]},
        *(123.456, 1500, 1),
    ),
    # Low word first: -1,234,560 tenths of a watt is 0xFFED2980.
    "gavazzi-em24-ethernet": (3, {40: [0x2980, 0xFFED], 52: [0xE240, 1], 78: [7, 0]}, -123.456, 12_345.6, 0.7),
    "abb-b23": (3, {23316: [0x00BC, 0x6100], 20480: WH_INT64, 20484: [0xFFFF] * 4}, 123.456, 123_456.78, None),
    "socomec-diris-b30": (3, {18476: [1, 0xE240], 19843: [1, 0xE240], 19846: [0, 9]}, 123.456, 123_456, 9),
    "wattnode": (3, {1008: W_FLOAT[::-1], 1206: [0xE240, 1], 1314: [7, 0]}, 123.456, 12_345.6, 0.7),
}


def device_for(name, changes=()):
    function, blocks, *_ = METERS[name]
    words = {
        address: word for first, block in (blocks | dict(changes)).items() for address, word in enumerate(block, first)
    }
    return RawDevice({}, inputs=words) if function == 4 else RawDevice(words)


async def read(name, device=None, **wiring):
    async with (device or device_for(name)).link() as link:
        meter = Meter(points_of(link, name), **wiring)
        reading = await meter.read(lambda: 0)
        return reading.power_kw, reading.import_kwh, meter.export_kwh


def test_every_meter_profile_has_its_words_here():
    meters = {name for name, path in profile_files().items() if load_profile(path).data.kind == "meter"}
    assert meters == {*METERS, "sunspec-meter"}


@pytest.mark.parametrize("name", METERS)
async def test_a_meter_is_read_as_its_documents_say(name):
    assert await read(name) == pytest.approx(METERS[name][2:])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("schneider-pm5000", {3059: [0xFFC0, 0]}),
        ("abb-b23", {23316: [0x7FFF, 0xFFFF]}),
        ("gavazzi-em24-ethernet", {40: [0xFFFF, 0x7FFF]}),
    ],
)
async def test_a_vendors_missing_marker_is_never_a_reading(name, changes):
    with pytest.raises(DeviceError, match="gives no value"):
        await read(name, device_for(name, changes))


async def test_an_inessential_register_that_is_refused_is_done_without():
    device = device_for("siemens-pac2200", {801: [0x412E, 0x8480, 0, 0]})
    assert await read("siemens-pac2200", device) == pytest.approx((123.456, 1000, None))


@pytest.mark.parametrize(
    ("wiring", "expected"),
    [
        ({"ratio": 40}, (4938.24, 493_820, 40)),
        ({"invert": True}, (-123.456, 1, 12_345.5)),
        ({"invert": "power"}, (-123.456, 12_345.5, 1)),
    ],
)
async def test_the_site_file_can_scale_and_invert(wiring, expected):
    assert await read("eastron-sdm630", **wiring) == pytest.approx(expected)
