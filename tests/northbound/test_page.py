"""The page in headless Chromium."""

import re
import signal
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from tests.northbound.room import READ_TOKEN, TOKEN, WITH_TOKEN, Room
from tests.processes import started
from tests.statement.recorded import NOON, Recorded, at

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="alert(1)">'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-gpu"]

expect.set_options(timeout=30_000)


@asynccontextmanager
async def opened(chromium, url):
    """Fails if a script fails, or if the page asks for anything from elsewhere."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page, errors, urls = await browser.new_page(timezone_id="Asia/Tokyo"), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        page.on("console", lambda line: "Content Security Policy" in line.text and errors.append(line.text))
        await page.goto(url)
        yield page
        await browser.close()
    assert (errors, [each for each in urls if not each.removeprefix("blob:").startswith(url.partition("#")[0])]) == (
        [],
        [],
    )


async def says(page, selector, text):
    await expect(page.locator(selector)).to_contain_text(text)


async def test_an_operator_logs_in_reads_overrides_and_sees_trouble(tmp_path, tool):
    async with (
        Room(tmp_path).open(WITH_TOKEN + 'read_token_file = "read-token"') as room,
        opened(tool("chromium"), f"http://{room.addresses['http']}/") as page,
    ):
        await room.advance(620)
        await page.fill("#login input", READ_TOKEN)
        await page.click("#login button")
        status = room.agent.status()
        await says(page, "#clock", "Live, 2 Jun 12:10:30")
        await says(page, "#working", "Guarding the peak")
        await says(page, "#interval", f"the level of {status['level_kw']:.0f} kW")
        await says(page, "#saved", f"peak so far is {status['period_peak_kw']:.0f} kW")
        await says(page, "#worst .figure", f"{status['worst_kw']:.0f} kW")
        await says(page, "#readout", "12:05 interval: load 480 kW")
        assert (await page.get_attribute("#chart .discharge", "d")).count("Z") == 2

        await page.click("#open-override")
        await page.check("[value=discharge]")
        await page.fill("[name=kw]", "40")
        await page.fill("[name=why]", MARKUP)
        await page.click("text=Review")
        await says(page, "#question", "Discharge 40 kW for 30 minutes?")
        await page.click("#confirm .primary")
        await says(page, "#problem", "cannot send commands")
        assert room.agent.overrides.current is None
        await page.fill("#confirm [name=token]", TOKEN)
        await page.click("#confirm .primary")
        await page.click("#outcome button")
        await room.advance(10)
        for selector in ("#override", "#events"):
            await says(page, selector, MARKUP)
        assert (room.agent.status()["setpoint_kw"], await page.locator("main img").count()) == (40, 0)
        await page.click("#end-override")
        await page.click("#confirm .cancel")
        assert room.agent.overrides.current.kw == 40

        charge = {"window": "08:00-12:00, 18:00-21:00 mon-fri", "peak_kw": 5, "price_per_kw": 18.5}
        more = {
            "charges": [charge | {"name": name} for name in ("a", "b" * 99)],
            "period_saving": 1234,
            "period_bill_saving": 1456,
            "period_bill_saving_reason": "since 2025-06-01, after wear",
            "currency": "$",
            "notes": ["the meter refreshes only every 15 s"],
        }
        room.agent.status = lambda status=room.agent.status: status() | more
        room.sim.meter.read = lambda *_: None
        await room.advance(40)
        await says(page, "#alarms .bad", "the meter is lost")
        await says(page, "#alarms .remark", "every 15 s")
        await says(page, "#powers", "Gridno reading")
        await says(page, "#saved", "$1,234")
        await says(page, "#saved", "On the whole bill it has saved $1,456 since 2025-06-01, after wear.")
        await says(page, "#charges", "$18.50")

        await page.set_viewport_size({"width": 340, "height": 700})
        light = await page.evaluate("getComputedStyle(document.body).backgroundColor")
        await page.emulate_media(color_scheme="dark")
        await expect(page.locator("body")).not_to_have_css("background-color", light)
        assert await page.evaluate("document.documentElement.scrollWidth") <= 340

        await room.hang(60)
        await says(page, "#stale", "stopped polling")
        await says(page, "#working", "Unknown")
        await expect(page.locator("#open-override")).to_be_disabled()


async def test_a_manager_looks_back_and_takes_a_statement(tmp_path, tool):
    room, before = Room(tmp_path), Recorded(tmp_path, NOON + "interval_minutes = 5")
    before.fill(at(30, month=5), at(1, 18))
    before.put(at(30, 12, month=5), 600, 100)
    before.put(at(30, 13, month=5), 900)  # Outside the billed hours.
    before.save()
    async with (
        room.open(WITH_TOKEN + 'read_token_file = "read-token"'),
        opened(tool("chromium"), f"http://{room.addresses['http']}/#token={TOKEN}") as page,
    ):
        await page.set_viewport_size({"width": 390, "height": 800})
        await page.click("#day-before")
        await says(page, "#readout", "17:55 interval")
        await page.fill("#day", "2025-04-01")
        await says(page, "#readout", "No whole interval is recorded on that day")
        await page.select_option("#month", label="May 2025")
        await says(page, "#days-readout", "30 May: 500 kW, against 600 kW without the battery")
        await page.click("#days .highest")
        await expect(page.locator("#day")).to_have_value("2025-05-30")
        await says(page, "#readout", "23:55 interval")
        async with page.expect_download(timeout=100_000) as download:
            await page.click("[data-format=csv]")
        assert "on-peak,kW,600.0,500.0" in (await (await download.value).path()).read_text()
        assert await page.evaluate("document.documentElement.scrollWidth") <= 390

        weak = {"worst_kw": 600, "energy_left_kwh": 125, "period_peak_kw": 400, "charges": []}
        room.agent.status = lambda status=room.agent.status: status() | weak
        await room.advance(5)
        await says(page, "#worst", "650 kWOf load, for 30 min")
        await page.click("#open-override")
        await page.check("[value=charge]")
        await page.fill("[name=kw]", "999")
        await page.click("text=Review")
        await says(page, "#consequence", "cut to the rated 250 kW")
        await page.click("#confirm .primary")
        await says(page, "#outcome", "Charge at up to 999 kW until")


async def test_the_demo_serves_it_live_and_it_goes_stale_when_that_stops(tool):
    with started("demo", "--serve", "--listen", "127.0.0.1:0", "--speed", 300) as demo:
        url = next(line.split()[1] for line in demo.stdout if line.startswith("Open "))
        async with opened(tool("chromium"), url) as page:
            await says(page, "#readout", re.compile(r"1[2-7]:\d\d interval.*level"))
            await expect(page.locator("#simulated")).to_be_visible()
            await page.click("#open-override")
            await page.click("text=Review")
            await page.click("#confirm .primary")
            await says(page, "#outcome", "at 0 kW until")
            assert "token" not in page.url
            demo.send_signal(signal.SIGINT)
            await says(page, "#stale", "does not answer")
            await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        assert (demo.wait(30), "Traceback" in demo.stderr.read()) == (0, False)
