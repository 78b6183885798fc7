// Formatting, and the only ways in which text enters the page: always as text, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Only on a change, so that a screen reader does not repeat it and a selection survives.
export function fill(parent, children) {
  const same = (child, n) => child.isEqualNode(parent.children[n] ?? null);
  if (children.length !== parent.children.length || !children.every(same)) parent.replaceChildren(...children);
}

export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function number(value, digits = Math.abs(value) < 99.95 ? 1 : 0) {
  const rounded = Number(value.toFixed(digits)) + 0;
  return rounded.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export const inUnit = (value, unit = "kW") => (value == null ? "no reading" : `${number(value)}\u00a0${unit}`);
export const kw = (value) => inUnit(value);

export function money(value, currency, digits = 0) {
  const amount = number(Math.abs(value), digits);
  const sign = value < 0 ? "\u2212" : "";
  return sign + (currency?.length === 1 ? currency + amount : `${amount}\u00a0${currency ?? ""}`.trim());
}

export function span(seconds) {
  if (seconds < 90) return `${Math.round(seconds)}\u00a0s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)}\u00a0min` : `${Math.round(seconds / 3600)}\u00a0h`;
}

// Where a fuel cell is included, the battery is called the storage.
let batteryName = "battery";
export const battery = () => batteryName;

export function nameTheBattery(hasFuelCell) {
  batteryName = hasFuelCell ? "storage" : "battery";
  for (const node of document.querySelectorAll("[data-battery]")) {
    say(node, capital(node.textContent.replace(/battery|storage/i, batteryName)));
  }
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// Times are the site's, whatever zone the browser is in, so they are read from the text.
export const day = (stamp) => stamp.slice(0, 10);
export const hourMinute = (stamp) => stamp.slice(11, 16);
export const minuteOfDay = (stamp) => 60 * stamp.slice(11, 13) + Number(stamp.slice(14, 16));

export function dayAndMonth(stamp) {
  return new Date(day(stamp)).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
}

export const daysLater = (date, count) => day(new Date(Date.parse(date) + count * 86_400_000).toISOString());

export function periodName(period) {
  if (/^\d{4}-\d\d-\d\d$/.test(period)) return `on ${dayAndMonth(period)}`;
  const [, length, first] = period.match(/^(year )?from (.*)$/) ?? [];
  if (first) return `in the ${length ?? "period "}from ${dayAndMonth(first)}`;
  if (!/^\d{4}-\d\d$/.test(period)) return `in ${period}`;
  return `in ${new Date(period).toLocaleDateString("en-GB", { month: "long", timeZone: "UTC" })}`;
}
