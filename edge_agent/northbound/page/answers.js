// The four questions. Each function turns a status into a figure, a verdict, a note and a tone.

import { battery, capital, hourMinute, inUnit, kw, money, number, periodName, span } from "./text.js";

// Steering ends an interval within about this share of its level.
const AT_LIMIT_SHARE = 0.02;

// The upper bound of demand is learned this far above the highest load.
const BOUNDS_MARGIN = 1.05;

const MODES = {
  starting: ["Starting", "Reading the devices", ""],
  idle: ["Yes", "Standing by", "good"],
  shaving: ["Yes", "Guarding the peak", "good"],
  charging: ["Yes", "Recharging", "good"],
  trading: ["Yes", "Selling stored energy", "good"],
  override: ["Overridden", "The policy is set aside", "warn"],
  degraded: ["Partly", "Degraded", "warn"],
  safe: ["No", "In safe mode", "bad"],
};

export function working(status) {
  let [figure, verdict, tone] = MODES[status.mode] ?? [capital(status.mode), "", ""];
  const alarms = status.alarms.length;
  if (status.shadow && tone === "good") verdict = "Watching only";
  if (alarms && tone === "good") [figure, tone] = ["Yes, but", "warn"];
  if (alarms) verdict += `, ${alarms}\u00a0alarm${alarms > 1 ? "s" : ""}`;
  const shadow = status.shadow ? ` Nothing is sent to the ${battery()}.` : "";
  return { figure, verdict, tone, note: `${capital(status.reason)}.${shadow}` };
}

const peakName = (status) => (status.charges?.length > 1 ? `${status.charge} peak` : "peak");

// The lowest import that would raise a demand charge now.
function peakNowKw(status) {
  const active = status.charges?.filter((charge) => charge.active) ?? [];
  if (active.some((charge) => charge.form)) return status.level_kw; // Their peaks are not an import.
  if (active.length) return Math.min(...active.map((charge) => Math.max(charge.peak_kw, charge.floor_kw ?? 0)));
  return status.period_peak_kw;
}

function limitOf(status) {
  if (status.level_kw != null) return [status.level_kw, "level"];
  if (status.mode === "charging" && status.charge_ceiling_kw != null) return [status.charge_ceiling_kw, "ceiling"];
  return status.interval.billed && peakNowKw(status) ? [peakNowKw(status), "peak"] : [];
}

export function interval(status) {
  if (!status.interval) return { figure: "Unknown", note: "The agent does not know the time yet." };
  const { heading_kw: headingKw, billed, start, remaining_s: remainingS } = status.interval;
  const left = `${span(remainingS)} left`;
  if (headingKw == null) return { figure: "No reading", verdict: "The meter is silent", tone: "bad", note: `${left}.` };
  const heading = status.shadow ? "would be heading for under control" : "is heading for";
  const note = `The average import that the ${hourMinute(start)} interval ${heading}; ${left}.`;
  const [limitKw, name] = limitOf(status);
  const figure = kw(headingKw);
  if (limitKw == null) return { figure, note, verdict: billed ? "No limit yet" : "No demand charge now" };
  const overKw = headingKw - limitKw;
  const isAt = Math.abs(overKw) <= AT_LIMIT_SHARE * limitKw;
  const place = isAt ? "At" : `${kw(Math.abs(overKw))} ${overKw > 0 ? "over" : "under"}`;
  const setsPeak = billed && headingKw > peakNowKw(status);
  const tone = isAt || overKw < 0 ? "good" : setsPeak && !status.shadow ? "bad" : "warn";
  const verdict = `${place} the ${name} of ${kw(limitKw)}`;
  return { figure, note, tone, verdict, share: headingKw / (limitKw || 1e-9) };
}

export function saved(status) {
  const [withKw, withoutKw] = status.shadow
    ? [status.shadow_peak_kw, status.period_peak_kw]
    : [status.period_peak_kw, status.period_peak_without_kw];
  const price = status.period_saving;
  if (!withoutKw && !price) {
    return { figure: "None yet", note: `This period has no whole billed interval yet.${wholeBill(status)}` };
  }
  const peak = (value) => inUnit(value, status.charges?.find((charge) => charge.name === status.charge)?.unit);
  const cutKw = withoutKw - withKw;
  const cut = `${cutKw < 0 ? "added to" : "off"} the ${peakName(status)} ${periodName(status.period)}`;
  return {
    figure: price == null ? peak(Math.abs(cutKw)) : money(price, status.currency),
    verdict: capital(`${status.shadow ? "would be " : ""}${price == null ? "" : `${peak(Math.abs(cutKw))} `}${cut}`),
    tone: (price ?? cutKw) > 0.05 ? "good" : (price ?? cutKw) < -0.05 ? "warn" : "",
    note:
      (status.shadow
        ? `The peak so far is ${peak(withoutKw)}. Under control it would be ${peak(withKw)}.`
        : `The peak so far is ${peak(withKw)}. Without the ${battery()} it would be ${peak(withoutKw)}.`) +
      wholeBill(status),
  };
}

function wholeBill(status) {
  const { period_bill_saving: saving, period_bill_saving_reason: reason } = status;
  if (status.period_saving == null || !reason) return "";
  if (saving == null) return ` The saving on the whole bill is not known, since ${reason}.`;
  const verb = status.shadow ? "would have saved" : "has saved";
  return ` On the whole bill it ${verb} ${money(saving, status.currency)} ${reason}.`;
}

export function worst(status) {
  if (status.ratio == null) {
    return cover(status, status.mode === "shaving" ? `There is no guarantee now: ${status.ratio_reason}.` : "");
  }
  const saysLittle = status.bounds_kw && status.worst_kw * BOUNDS_MARGIN >= status.bounds_kw[1];
  if (saysLittle) return cover(status, "The guarantee is now little better than the highest load expected.");
  return {
    question: "How bad can it still get?",
    figure: kw(status.worst_kw),
    verdict: `At most ${number(status.ratio, 2)} \u00d7 perfect foresight`,
    note:
      `The guarantee for the ${peakName(status)} at the end of this window, ${status.ratio_reason}. ` +
      `Perfect foresight has ${kw(status.hindsight_kw)} so far.`,
  };
}

// In the guarantee's place: the load that the power and the energy left could hold to the peak so far.
function cover(status, remark) {
  const question = "What can it still cover?";
  const leftKwh = status.energy_left_kwh;
  const powerKw = status.units.reduce((sum, unit) => sum + (unit.energy_left_kwh > 0 ? unit.available_kw : 0), 0);
  if (status.mode === "starting") return { question, figure: "Unknown" };
  if (status.mode === "safe") return { question, figure: "Nothing", verdict: "In safe mode", tone: "bad" };
  const lasts = (atKw) => span((3600 * leftKwh) / atKw);
  if (!(powerKw > 0 && (3600 * leftKwh) / powerKw >= 60)) {
    return { question, figure: "Nothing", verdict: `The ${battery()} has no more to give`, tone: "warn", note: remark };
  }
  const peakKw = status.interval?.billed ? peakNowKw(status) : null;
  if (!peakKw) return { question, figure: kw(powerKw), verdict: `Off a peak, for ${lasts(powerKw)}`, note: remark };
  const overKw = status.load_kw - peakKw;
  const isNeeded = overKw > 0.1 * powerKw && overKw < powerKw;
  const present = isNeeded ? ` The present load could be held for ${lasts(overKw)}.` : "";
  return {
    question,
    figure: kw(peakKw + powerKw),
    verdict: `Of load, for ${lasts(powerKw)}`,
    note: `Up to that load, it could hold the import to ${kw(peakKw)}.${present} ${remark}`,
  };
}
