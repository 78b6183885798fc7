// One billing period: a bar for each day, and its statement.

import { ask, read } from "./api.js";
import { pickDay } from "./day.js";
import { $, battery, capital, dayAndMonth, daysLater, element, fill, kw, say } from "./text.js";

// A little more than the agent allows a statement.
const STATEMENT_TIMEOUT_S = 310;

const select = $("#month");
const known = { periods: [], openStart: null, shadow: false, overview: "" };

const chosen = () => known.periods.find((period) => period.first === select.value);

function nameOf({ first, last }) {
  const isMonth = first.endsWith("-01") && daysLater(last, 1).endsWith("-01");
  const month = new Date(first).toLocaleDateString("en-GB", { month: "long", year: "numeric", timeZone: "UTC" });
  return isMonth ? month : `${dayAndMonth(first)} to ${dayAndMonth(last)} ${last.slice(0, 4)}`;
}

// Once for each interval that closes.
export async function refreshPeriods(openStart, shadow) {
  if (openStart === known.openStart) return;
  const periods = await read("page/periods");
  const kept = select.selectedIndex > 0 && periods.find((period) => period.first === select.value);
  Object.assign(known, { periods, shadow });
  fill(select, periods.map((period) => new Option(nameOf(period), period.first)));
  select.value = (kept || periods[0]).first;
  if (!kept) await showDays();
  known.openStart = openStart;
}

async function showDays() {
  const period = chosen();
  const rows = await read(`page/days?month=${period.first}`);
  if (period.first !== select.value) return;
  const gridKey = known.shadow ? "shadow_kw" : "grid_kw";
  const days = rows.map((row) => ({ date: row.day, loadKw: row.load_kw, gridKw: row[gridKey] }));
  const [gridKw, loadKw] = ["gridKw", "loadKw"].map((key) => Math.max(0, ...days.map((each) => each[key])));
  const highest = days.find((each) => each.gridKw === gridKw);
  const bars = [];
  for (let date = period.first; date <= period.last; date = daysLater(date, 1)) {
    bars.push(bar(date, days.find((each) => each.date === date), Math.max(gridKw, loadKw, 1), date === highest?.date));
  }
  $("#days").replaceChildren(...bars);
  known.overview = highest
    ? `The highest is on ${describe({ ...highest, loadKw })} Pick a day to see it above.`
    : "No billed interval is recorded in this period.";
  say($("#days-readout"), known.overview);
}

function describe({ date, gridKw, loadKw }) {
  const imagined = known.shadow ? " under control" : "";
  return `${dayAndMonth(date)}: ${kw(gridKw)}${imagined}, against ${kw(loadKw)} without the ${battery()}.`;
}

function bar(date, peaks, topKw, isHighest) {
  const button = element("button", isHighest ? "highest" : "", element("span", "", String(Number(date.slice(8)))));
  button.disabled = !peaks;
  if (!peaks) return button;
  for (const [name, valueKw] of [["discharge", peaks.loadKw], ["grid", peaks.gridKw]]) {
    button.appendChild(element("i", name)).style.height = `${(100 * valueKw) / topKw}%`;
  }
  button.ariaLabel = describe(peaks);
  button.onpointerenter = button.onfocus = () => say($("#days-readout"), button.ariaLabel);
  button.onpointerleave = button.onblur = () => say($("#days-readout"), known.overview);
  button.onclick = () => {
    pickDay(date);
    $("#today").scrollIntoView({ block: "nearest" });
  };
  return button;
}

// A link could not carry the token, so the file is fetched and then handed to the browser.
async function download(format) {
  const { first } = chosen();
  const path = `api/statement?month=${first}&format=${format}`;
  const reply = await ask(path, { asFile: true, timeoutS: STATEMENT_TIMEOUT_S }).catch(() => null);
  if (!reply?.ok) return `No statement: ${reply?.json.error ?? "the agent did not answer"}.`;
  const name = `statement-${first.slice(0, 7)}.${format}`;
  const link = Object.assign(element("a", ""), { href: URL.createObjectURL(reply.blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  return `Downloaded ${name}.`;
}

const buttons = [...document.querySelectorAll("#statement button")];
for (const button of buttons) {
  button.onclick = async () => {
    if (!chosen()) return;
    for (const each of buttons) each.disabled = true;
    say($("#statement-state"), "Drawing it up. On a small gateway that can take a minute.");
    say($("#statement-state"), await download(button.dataset.format));
    for (const each of buttons) each.disabled = false;
  };
}
select.onchange = () => {
  $("#days").replaceChildren();
  say($("#statement-state"), "");
  say($("#days-readout"), "Reading that period\u2026");
  showDays().catch((error) => say($("#days-readout"), `${capital(error.message)}.`));
};
