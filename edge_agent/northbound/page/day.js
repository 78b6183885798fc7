// Which day the chart shows. It follows today until another is picked.

import { read } from "./api.js";
import { showChart } from "./chart.js";
import { $, day, daysLater } from "./text.js";

const input = $("#day");
let status = null;
let picked = null;
let fetched = { date: null, rows: [] };
let failedDate = null;

const today = () => day(status.time);
const shownDate = () => picked ?? today();

export function showDay(latest = status) {
  status = latest;
  if (!status?.time) return;
  const date = shownDate();
  // Setting either would undo what is being typed.
  if (input.max !== today()) input.max = today();
  if (input.value !== date && document.activeElement !== input) input.value = date;
  $("#day-after").disabled = $("#to-today").hidden = !picked;
  const isFetched = fetched.date === date;
  let whenEmpty = picked ? "No whole interval is recorded on that day." : "No whole interval has closed today.";
  if (!isFetched) whenEmpty = failedDate === date ? "That day could not be read." : "Reading that day\u2026";
  showChart(isFetched ? fetched.rows : [], status, !picked, whenEmpty);
}

export async function refreshDay() {
  const [date, rows] = [shownDate(), []];
  for (let from = date; from; ) {
    const page = await read(`api/history?from=${encodeURIComponent(from)}&to=${date}`);
    if (date !== shownDate()) return;
    rows.push(...page.rows);
    from = page.next;
  }
  fetched = { date, rows };
  showDay();
}

export function pickDay(date) {
  if (!status?.time) return;
  [picked, failedDate] = [date < today() ? date : null, null];
  showDay();
  refreshDay().catch(() => {
    failedDate = date;
    showDay();
  });
}

input.min = "1971-01-01";
input.onchange = () => input.validity.valid && pickDay(input.value);
$("#day-before").onclick = () => pickDay(daysLater(shownDate(), -1));
$("#day-after").onclick = () => pickDay(daysLater(shownDate(), 1));
$("#to-today").onclick = () => pickDay(today());
