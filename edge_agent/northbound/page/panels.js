// Puts a status and the events on the page.

import * as answers from "./answers.js";
import {
  $, battery, capital, day, dayAndMonth, element, fill, hourMinute, inUnit, kw, money, number, say,
} from "./text.js";

// Where the limit's mark stands on its bar, as in style.css.
const LIMIT_AT_PCT = 80;
const HELD_BACK_BY = {
  rating: "at its rated power",
  device: "all that the inverter allows",
  energy: "the energy is nearly spent",
  export: "so that nothing is exported",
  headroom: "so that no new peak is set",
  full: "nearly full",
};

const PLANNED = { charge: "Charge", sell: "Discharge", shave: "Shave a peak with" };

export function showCard(id, { question, figure, verdict = "", note = "", tone = "", share }) {
  const card = $(`#${id}`);
  card.className = `card ${tone}`;
  if (question) say($("h2", card), question);
  for (const [name, text] of Object.entries({ figure, verdict, note })) say($(`.${name}`, card), text);
  if ($(".bar", card)) showBar(card, share == null ? null : share * LIMIT_AT_PCT);
}

function showBar(within, pct) {
  $(".bar", within).hidden = pct == null;
  $(".bar span", within).style.width = `${Math.max(0, Math.min(pct, 100))}%`;
}

export function showStatus(status) {
  for (const [id, answer] of Object.entries(answers)) showCard(id, answer(status));
  $("#shadow").hidden = !status.shadow;
  fill($("#alarms"), [...status.alarms.map(alarmBanner), ...status.notes.map(noteBanner)]);
  showOverride(status);
  showPowers(status);
  showEnergy(status);
  showPlan(status);
  showCharges(status);
}

function alarmBanner({ severity, message }) {
  const [tone, word] = severity === "warning" ? ["warn", "Warning"] : ["bad", "Alarm"];
  return element("li", `banner ${tone}`, `${word}: ${message}`);
}

const noteBanner = (note) => element("li", "banner remark", `Note: ${note}`);

export function overrideWords({ action, kw: powerKw }) {
  const power = `${powerKw?.toLocaleString("en")}\u00a0kW`;
  return {
    hold: `hold the ${battery()} at 0\u00a0kW`,
    discharge: `discharge ${power}`,
    charge: `charge at up to ${power}`,
    limit: `keep the average import under ${power}`,
  }[action];
}

function showOverride({ override, time }) {
  $("#override").hidden = !override;
  if (!override) return;
  const date = day(override.until) === day(time) ? "" : `${dayAndMonth(override.until)} `;
  const until = date + hourMinute(override.until);
  const why = override.why ? `: ${override.why}` : "";
  say($("#override-text"), `Override: ${overrideWords(override)} until ${until}. Set by ${override.who}${why}`);
}

const entry = (name, value, remark) => [
  element("dt", "", name),
  element("dd", "", value, ...(remark ? [element("small", "", remark)] : [])),
];

function flow(valueKw, positive, negative) {
  if (valueKw == null || Math.abs(valueKw) < 0.05) return kw(valueKw);
  return `${valueKw > 0 ? positive : negative} ${kw(Math.abs(valueKw))}`;
}

function showPowers(status) {
  const commanded = status.in_control || status.setpoint_kw;
  const setpoint = commanded ? flow(status.setpoint_kw, "discharge", "charge") : "none";
  fill($("#powers"), [
    ...entry("Load", kw(status.load_kw)),
    ...entry("Grid", flow(status.grid_kw, "importing", "exporting")),
    ...entry(capital(battery()), flow(status.storage_kw, "discharging", "charging")),
    ...entry("Command", setpoint, status.shadow ? "imagined" : HELD_BACK_BY[status.limited_by]),
  ]);
  const units = status.units.length > 1 ? status.units : [];
  fill($("#units"), units.flatMap((unit) => entry(unit.name, unitPower(unit), unitEnergy(unit))));
}

function unitPower(unit) {
  if (unit.storage_kw != null && !unit.running) return unit.starting ? "starting" : "off";
  return flow(unit.storage_kw, "discharging", "charging");
}

const unitEnergy = (unit) => unit.energy_left_kwh != null && `${number(unit.energy_left_kwh)}\u00a0kWh left`;

function showEnergy({ energy_left_kwh: leftKwh, soc_pct: socPct, shadow }) {
  say($("#energy .figure"), leftKwh == null ? "No reading" : `${number(leftKwh)}\u00a0kWh`);
  const full = socPct == null ? "" : `${number(socPct, 0)}% full. `;
  const meaning = shadow ? "Imagined, for shadow mode." : "Usable, after reserve and losses.";
  say($("#energy .note"), leftKwh == null ? "" : full + meaning);
  showBar($("#energy"), socPct);
}

function showPlan({ plan, currency }) {
  $("#plan").hidden = !plan;
  if (!plan) return;
  say($("#plan .verdict"), `${capital(plan.why)}.`);
  const rows = plan.steps.map((step) => {
    const holds = step.action === "hold";
    const cells = [
      `${hourMinute(step.start)}\u2013${hourMinute(step.end)}`,
      holds ? "Hold" : `${PLANNED[step.action]} ${number(Math.abs(step.storage_kwh))}\u00a0kWh`,
      holds ? "" : `${step.value < 0 ? "costs" : "saves"} ${money(Math.abs(step.value), currency, 2)}`,
      `${number(step.energy_left_kwh)}\u00a0kWh`,
    ];
    return element("tr", "", ...cells.map((text) => element("td", "", text)));
  });
  fill($("#plan tbody"), rows);
}

function showCharges({ charges, currency }) {
  $("#charges").hidden = !(charges?.length > 1);
  const rows = (charges ?? []).map((charge) => {
    const floor = charge.floor_kw ? `; at least ${inUnit(charge.floor_kw, charge.unit)} is billed` : "";
    const hours = element("small", "", charge.window + floor);
    const name = [element("b", "", charge.name), charge.active ? " (now)" : "", hours];
    const peaks = [charge.peak_kw, charge.peak_without_kw].map((peak) => (peak ? inUnit(peak, charge.unit) : "none yet"));
    const price = charge.price_per_kw == null ? "\u2013" : money(charge.price_per_kw, currency, 2);
    return element("tr", "", element("td", "", ...name), ...[...peaks, price].map((text) => element("td", "", text)));
  });
  fill($("#charges tbody"), rows);
}

export function showEvents(events) {
  const rows = events.map((event) =>
    element(
      "li",
      { warning: "warn", error: "bad" }[event.level] ?? "",
      element("time", "", `${dayAndMonth(event.time)} ${event.time.slice(11, 19)}`),
      element("b", "", capital(event.event.replaceAll("_", " "))),
      element("span", "", event.message + (event.who ? `, by ${event.who}` : "")),
    ),
  );
  fill($("#events"), rows.reverse());
}
