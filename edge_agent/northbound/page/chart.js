// A day's intervals as steps: the grid's share, the battery's share up to the load, and the level.

import { $, battery, hourMinute, kw, minuteOfDay, number, say } from "./text.js";

const TICK_MINUTES = [10, 30, 60, 120, 180, 360];
const TICK_ROOM_PX = 56;
const MARGIN = { left: 50, right: 6, top: 16, bottom: 22 };
const svg = $("#chart");
let shown = null;
let pointerX = null;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function tickStep(highest) {
  const power = 10 ** Math.floor(Math.log10(highest / 6));
  return power * [1, 2, 5, 10].find((factor) => highest / (power * factor) <= 7);
}

// `whenEmpty` is said if there is nothing to draw.
export function showChart(closedRows, status, isToday, whenEmpty) {
  // A partial interval's sums are not averages, so it is left as a gap.
  const rows = closedRows.filter((row) => row.load_kw != null);
  const open = isToday ? status.interval : null;
  if (open?.heading_kw != null) {
    const heading = { [status.shadow ? "shadow_grid_kw" : "grid_kw"]: open.heading_kw };
    rows.push({ timestamp: open.start, level_kw: status.level_kw, open: true, ...heading });
  }
  const minutes = (status.interval?.length_s ?? 900) / 60;
  // From the first hour with a reading to a little after now, so that a new site's first minutes can be seen.
  const nowMinute = open ? minuteOfDay(open.start) + minutes : 24 * 60;
  const firstMinute = open ? Math.min(nowMinute - minutes, ...rows.map((row) => minuteOfDay(row.timestamp))) : 0;
  const fromHour = Math.floor(firstMinute / 60);
  const toHour = Math.min(24, Math.ceil((nowMinute + (nowMinute - 60 * fromHour) / 8) / 60));
  const isImport = !status.charges?.some((charge) => charge.form);
  const peakKw = isToday && isImport ? status.period_peak_kw : 0;
  const shadow = rows.some((row) => row.shadow_grid_kw != null && row.quality !== "imported");
  shown = { rows, minutes, fromHour, toHour, peakKw, shadow, whenEmpty };
  $(".legend .charge").hidden = !rows.some((row) => row.storage_kw < -0.05);
  $(".legend .imagined").hidden = !shadow;
  draw();
}

function draw() {
  const { clientWidth: width, clientHeight: height } = svg;
  if (!shown || !width) return;
  const { rows, minutes, fromHour, toHour, peakKw } = shown;
  const powersKw = rows.flatMap((row) => [row.grid_kw, row.load_kw, row.level_kw, row.shadow_grid_kw]);
  const highestKw = 1.02 * Math.max(1, peakKw, ...powersKw.filter(Boolean));
  const stepKw = tickStep(highestKw);
  const topKw = stepKw * Math.ceil(highestKw / stepKw);
  const pxPerMinute = (width - MARGIN.left - MARGIN.right) / (60 * (toHour - fromHour));
  const x = (minute) => MARGIN.left + (minute - 60 * fromHour) * pxPerMinute;
  const y = (valueKw) => MARGIN.top + (1 - valueKw / topKw) * (height - MARGIN.top - MARGIN.bottom);
  const edges = (row) => [x(minuteOfDay(row.timestamp)), x(minuteOfDay(row.timestamp) + minutes)];
  const across = (valueKw, name) =>
    shape("path", { class: name, d: `M${MARGIN.left} ${y(valueKw)}H${x(60 * toHour)}` });

  const area = (name, some, low, high) => {
    const boxes = some.map((row) => [...edges(row), y(low(row)), y(high(row))]);
    const d = boxes.map(([from, to, bottom, top]) => `M${from} ${bottom}V${top}H${to}V${bottom}Z`).join("");
    return shape("path", { class: `area ${name}`, d });
  };
  const line = (name, key) => {
    let [d, endX] = ["", null];
    for (const row of rows.filter((each) => each[key] != null)) {
      const [from, to] = edges(row);
      d += `${from === endX ? "L" : "M"}${from} ${y(row[key])}H${to}`;
      endX = to;
    }
    return shape("path", { class: `line ${name}`, d });
  };

  const parts = [];
  for (let n = 0; n <= Math.round(topKw / stepKw); n++) {
    const label = number(n * stepKw, stepKw < 1 ? 1 : 0);
    parts.push(across(n * stepKw, "rule"));
    parts.push(shape("text", { x: MARGIN.left - 6, y: y(n * stepKw) + 4, "text-anchor": "end" }, label));
  }
  const tick = TICK_MINUTES.find((each) => each * pxPerMinute >= TICK_ROOM_PX) ?? TICK_MINUTES.at(-1);
  for (let minute = tick * Math.ceil((60 * fromHour) / tick); minute < 60 * toHour; minute += tick) {
    const label = hourMinute(new Date(60_000 * minute).toISOString());
    parts.push(shape("text", { x: x(minute), y: height - 4, "text-anchor": "middle" }, label));
  }
  const closed = rows.filter((row) => !row.open);
  const [zero, grid, load] = [() => 0, (row) => row.grid_kw, (row) => row.load_kw];
  parts.push(
    area("grid", closed, zero, grid),
    area("grid open", rows.filter((row) => row.open && row.grid_kw != null), zero, grid),
    area("discharge", closed.filter((row) => row.load_kw > row.grid_kw), grid, load),
    area("charge", closed.filter((row) => row.load_kw < row.grid_kw), load, grid),
  );
  if (peakKw) {
    parts.push(across(peakKw, "peak"));
    parts.push(shape("text", { x: MARGIN.left + 4, y: y(peakKw) - 5 }, `Period's peak ${kw(peakKw)}`));
  }
  parts.push(line("load", "load_kw"), line("level", "level_kw"));
  if (shown.shadow) parts.push(line("imagined", "shadow_grid_kw"));

  const pointed = pointerX !== null && rows.findLast((row) => edges(row)[0] <= pointerX && pointerX < edges(row)[1]);
  if (pointed) parts.push(area("pointer", [pointed], zero, () => topKw));
  svg.replaceChildren(...parts);
  say($("#readout"), describe(pointed || closed.at(-1)));
}

function describe(row) {
  if (!row) return shown.whenEmpty;
  const names = { load: row.load_kw, [row.open ? "heading for" : "grid"]: row.grid_kw, [battery()]: row.storage_kw };
  if (shown.shadow) names["under control"] = row.shadow_grid_kw;
  const figures = Object.entries({ ...names, level: row.level_kw });
  const known = figures.filter(([, valueKw]) => valueKw != null).map(([name, valueKw]) => `${name} ${kw(valueKw)}`);
  const quality = { estimated: ", estimated", imported: ", from the utility's file" }[row.quality] ?? "";
  return `${hourMinute(row.timestamp)} interval${quality}: ${known.join(", ")}`;
}

function point(event) {
  pointerX = event.type === "pointerleave" ? null : event.clientX - svg.getBoundingClientRect().left;
  draw();
}

svg.addEventListener("pointermove", point);
svg.addEventListener("pointerdown", point);
svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && point(event));
new ResizeObserver(draw).observe(svg.parentElement);
