// Polls the agent, and decides whether what is shown is still live.

import { ask, hasToken, keepToken, read, takeTokenFromLink } from "./api.js";
import { refreshDay, showDay } from "./day.js";
import { offerOverrides } from "./override.js";
import { showCard, showEvents, showStatus } from "./panels.js";
import { refreshPeriods } from "./period.js";
import { $, capital, dayAndMonth, nameTheBattery, say, span } from "./text.js";

const POLL_S = 1;
const RECORDS_EVERY_S = 20;
// With no status for this long, the page no longer passes for live.
const SILENT_S = 5;

// The wall clock, since a page's own stands still while a phone sleeps.
const nowS = () => Date.now() / 1000;
const known = { facts: null, status: null, heardS: nowS(), ageS: 0, stuck: false, lost: false };
const records = { news: null, askedS: 0, busy: false };

async function poll() {
  const reply = await ask("api/status", { timeoutS: SILENT_S });
  showLogin(reply);
  if (reply.denied) return;
  if (!reply.json.mode) throw new Error("not a status");
  if (!known.facts) {
    const facts = await ask("page/facts");
    if (!facts.ok) throw new Error("no facts");
    known.facts = facts.json;
    say($("#site"), known.facts.site ?? "edge-agent");
    $("#simulated").hidden = !known.facts.simulated;
    $("#statement").hidden = !known.facts.has_statements;
    $("#charge-choice").hidden = !known.facts.charge_kw;
    nameTheBattery(known.facts.has_fuel_cell);
  }
  document.body.classList.remove("waiting");
  showStatus(reply.json);
  Object.assign(known, { status: reply.json, heardS: nowS(), ageS: reply.ageS, stuck: !reply.ok, lost: false });
  showDay(reply.json);
  refreshRecords();
}

function showLogin({ denied, status, json }) {
  $("#login").hidden = !denied;
  if (!denied) return;
  document.body.classList.add("waiting");
  Object.assign(known, { status: null, heardS: nowS(), lost: false });
  say($("#login-problem"), status === 403 ? capital(json.error) : hasToken() ? "That token is not right." : "");
}

async function refreshRecords() {
  const { mode, alarms, override, interval, shadow } = known.status;
  const news = JSON.stringify([mode, alarms.map((alarm) => alarm.name), override, interval?.start]);
  if (records.busy || (news === records.news && Math.abs(nowS() - records.askedS) < RECORDS_EVERY_S)) return;
  Object.assign(records, { news, askedS: nowS(), busy: true });
  try {
    showEvents(await read("api/events?last=30"));
    if (interval) await refreshDay().then(() => refreshPeriods(interval.start, shadow));
  } catch {
    records.news = null;
  } finally {
    records.busy = false;
  }
}

function showFreshness() {
  const { status, facts } = known;
  const silentS = nowS() - known.heardS;
  const silent = known.lost || silentS > SILENT_S;
  const stale = silent || (known.stuck && status !== null);
  const cause = silent ? "the agent does not answer" : "the agent has stopped polling its devices";
  const age = status ? ` These figures are ${span(known.ageS + silentS)} old.` : "";
  document.body.classList.toggle("stale", stale);
  $("#stale").hidden = !stale;
  say($("#stale"), stale ? `Not live: ${cause}.${age}` : "");
  if (stale) showCard("working", { figure: "Unknown", verdict: "No fresh status", note: `${capital(cause)}.` });
  for (const button of document.querySelectorAll(".needs-live")) button.disabled = stale || !status;

  const time = status?.time && `${dayAndMonth(status.time)} ${status.time.slice(11, 19)} site time`;
  say($("#clock"), time ? `${stale ? "Last seen" : "Live"}, ${time}` : "No status yet");
  $("#clock").className = stale ? "bad" : time ? "good" : "";
  const state = stale ? "Not live" : status?.alarms.length ? "Alarm" : status && capital(status.mode);
  document.title = [state, facts?.site ?? "edge-agent"].filter(Boolean).join(" \u00b7 ");
}

async function keepPolling() {
  await poll().catch(() => Object.assign(known, { lost: true, facts: null }));
  showFreshness();
  setTimeout(keepPolling, 1000 * POLL_S);
}

$("#login").onsubmit = (event) => {
  event.preventDefault();
  keepToken(event.target.token.value);
  event.target.reset();
};
addEventListener("hashchange", takeTokenFromLink);
document.addEventListener("visibilitychange", showFreshness);
takeTokenFromLink();
offerOverrides(() => known.facts ?? {});
setInterval(showFreshness, 1000 * POLL_S);
keepPolling();
