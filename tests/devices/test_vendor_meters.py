"""Register words worked out from each vendor's documents. Every meter shows 123.456 kW, or its nearest."""

import pytest

from edge_agent.commissioning.probe import probe
from edge_agent.devices.catalog import load_profile, profile_files
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.meter import Meter
from tests.devices.raw_device import RawDevice, chain, points_of, released, spread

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


def hexed(blocks):
    return spread({first: [int(word, 16) for word in text.split()] for first, text in blocks.items()})


def model_203(base, points):
    absent = dict.fromkeys((23, 27, 28, 32), 0x8000)
    return chain(base, (1, 65, {}), (203, 105, absent | points))


# The words, and then kW, kvar, kVA, imported kWh and exported kWh. The first seven are from real devices, as
# SolarNetwork/solarnetwork-node recorded them. In the rest, C700 0000 is -32768.0 and 4800 0000 is 131072.0.
COMMERCIAL = {
    "veris-e51": (
        model_203(40_000, {18: 0x028E, 22: 1, 28: 0xFFB1, 32: 1, 23: 0x0293, 27: 1, 46: 1, 47: 0x6227, 54: 1}),
        (6.54, -0.79, 6.59, 906.63, None),
    ),
    "accuenergy-acurev1310": (
        model_203(4096, {18: 0x0084, 22: 0, 28: 0x005D, 32: 0, 47: 6, 54: 0xFFFF}),
        (0.132, 0.093, None, 0.0006, None),
    ),
    "elkor-wattson-mk2": (
        model_203(40_000, {18: 0x2628, 22: 0xFFFF, 28: 0xFD4F, 32: 0xFFFF, 39: 0x00DD, 54: 2}),
        (0.9768, -0.0689, None, None, 22.1),
    ),
    "elkor-wattson": (
        hexed({770: "41A6 6667 4105 1EB9 41B3 3334", 838: "49FE 9062", 846: "4522 CCCE"}),
        (20.8, 8.32, 22.4, 2_085_388.25, 2604.8),
    ),
    "shark-100": (
        hexed({899: "C972 1400 C884 894C 497A FC0B", 1099: "FFE9 A638 0000 02BC", 30005: "3362"}),
        (-991.552, -271.4344, 1028.0327, None, None),
    ),
    "schneider-pm3200": (
        hexed({3059: "BF1B 6208", 3067: "BF79 3EF9", 3075: "3F91 561B", 3203: "0000 0000 04F0 8803"}),
        (-0.6069646, -0.9736171, 1.1354402, 82_872.323, None),
    ),
    "schneider-ion6200": (
        hexed({119: "0361 022D 0405", 4014: "0005", 137: "6E3B 0006 2318 0001"}),
        (8.65, 5.57, 10.29, 421_435, 74_520),
    ),
    "accuenergy-acuvim2": (
        hexed({0x1019: "0", 16418: "47F1 2000", 16426: "C700 0", 16434: "4800 0", 16456: "1 E240 0 7"}),
        (123.456, -32.768, 131.072, 12_345.6, 0.7),
    ),
    "shark-200": (hexed({1017: "47F1 2000 C700 0 4800 0"}), (123.456, -32.768, 131.072, None, None)),
    "gavazzi-em340": (
        hexed({40: "D680 12 0 14 0 FFFB", 52: "E240 1", 78: "7 0"}),
        (123.456, -32.768, 131.072, 12_345.6, 0.7),
    ),
    "janitza-umg511": (
        hexed({19026: "47F1 2000", 19034: "4800 0", 19042: "C700 0", 19068: "4B3C 614E", 19076: "3F80 0"}),
        (123.456, -32.768, 131.072, 12_345.678, 0.001),
    ),
    "phoenix-eem-mb370": (
        hexed({32790: "2000 47F1", 33024: "614E 4B3C", 33030: "0 3F80"}),
        (123.456, None, None, 12_345.678, 0.001),
    ),
    "chint-dtsu666": (
        hexed({8210: "47F1 2000", 8218: "C700 0", 4126: "4640 E600", 4136: "3F80 0"}),
        (12.3456, -3.2768, None, 12_345.5, 1),
    ),
    "lovato-dmg610": (
        hexed({57: "BC 6100 FFCE 0 C8 0", 6943: "0 0 BC 614E 0 0 0 7"}),
        (123.456, -32.768, 131.072, 123_456.78, 0.07),
    ),
    "acrel-adw300": (hexed({36: "1 E240", 62: "BC 614E 0 7"}), (123.456, None, None, 123_456.78, 0.07)),
    "huawei-smartlogger-meter": (
        hexed({32278: "1 E240 FFFF 8000", 32287: "2 0", 32349: "0 0 BC 614E", 32357: "0 0 0 7"}),
        (123.456, -32.768, 131.072, 123_456.78, 0.07),
    ),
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
    assert meters == {*METERS, *COMMERCIAL, "sunspec-meter"}


@pytest.mark.parametrize("name", METERS)
async def test_a_meter_is_read_as_its_documents_say(name):
    assert await read(name) == pytest.approx(METERS[name][2:])
    assert await read(released(name), device_for(name)) == pytest.approx(METERS[name][2:])


async def all_values(name, device, **wiring):
    async with device.link() as link:
        finding = await probe(points_of(link, name), **wiring)
    assert finding.problem is None
    return tuple(
        finding.values[key] for key in ("power_kw", "reactive_kvar", "apparent_kva", "import_kwh", "export_kwh")
    )


@pytest.mark.parametrize("name", COMMERCIAL)
async def test_a_commercial_meter_is_read_as_its_dump_or_its_documents_say(name):
    words, expected = COMMERCIAL[name]
    device = RawDevice({}, inputs=words) if name == "lovato-dmg610" else RawDevice(words)
    assert await all_values(name, device) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["veris-e51", "elkor-wattson-mk2", "accuenergy-acurev1310"])
async def test_the_general_sunspec_profile_reads_those_dumps_too_even_at_4096(name):
    words, expected = COMMERCIAL[name]
    assert await all_values("sunspec-meter", RawDevice(words)) == pytest.approx(expected)


async def test_sunspec_floats_have_reactive_and_apparent_power():
    words = chain(0, (213, 124, {28: 0x47F1, 29: 0x2000, 36: 0x4800, 44: 0xC700}))
    assert (await all_values("sunspec-meter", RawDevice(words)))[:3] == pytest.approx((123.456, -32.768, 131.072))


@pytest.mark.parametrize(
    ("name", "reactive", "apparent"),
    [
        ("abb-b23", {23324: [0xFFCE, 0]}, {23332: [0x00C8, 0]}),
        ("eastron-sdm630", {60: [0xC700, 0]}, {56: [0x4800, 0]}),
        ("gavazzi-em24-ethernet", {44: [0, 0xFFFB]}, {42: [0, 0x0014]}),
        ("janitza-umg604", {1371: [0xC700, 0]}, {1367: [0x4800, 0]}),
        ("janitza-umg96rm", {19042: [0xC700, 0]}, {19034: [0x4800, 0]}),
        ("schneider-iem3000", {3067: [0xC203, 0x126F]}, {3075: [0x4303, 0x126F]}),
        ("schneider-pm5000", {3067: [0xC203, 0x126F]}, {3075: [0x4303, 0x126F]}),
        ("siemens-pac2200", {67: [0xC700, 0]}, {63: [0x4800, 0]}),
        ("socomec-diris-b30", {18478: [0xFFFF, 0x8000]}, {18484: [2, 0]}),
        ("wattnode", {1146: [0, 0xC700]}, {1154: [0, 0x4800]}),
    ],
)
async def test_reactive_and_apparent_power(name, reactive, apparent):
    assert (await all_values(name, device_for(name, reactive | apparent)))[1:3] == pytest.approx((-32.768, 131.072))


@pytest.mark.parametrize(("invert", "reactive_kvar"), [(True, 65.536), ("power", -65.536)])
async def test_only_reversed_cts_turn_reactive_power_round(invert, reactive_kvar):
    device = device_for("janitza-umg604", {1371: [0xC700, 0]})
    assert (await all_values("janitza-umg604", device, ratio=2, invert=invert))[1] == pytest.approx(reactive_kvar)


@pytest.mark.parametrize(("mode", "import_kwh"), [({0x1019: 1}, 123.456), ({}, 12_345.6)])
async def test_an_acuvim_counts_in_the_unit_of_its_mode_or_else_the_default(mode, import_kwh):
    words = {address: word for address, word in COMMERCIAL["accuenergy-acuvim2"][0].items() if address != 0x1019}
    assert (await read("accuenergy-acuvim2", RawDevice(words | mode)))[1] == pytest.approx(import_kwh)


async def test_an_unknown_scale_code_is_no_reading():
    with pytest.raises(DeviceError, match="no value or no scale factor"):
        await read("schneider-ion6200", RawDevice(COMMERCIAL["schneider-ion6200"][0] | {4014: 7}))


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
