// Charts are drawn at the width that they have, so their text keeps its size. Each has a cursor, for a pointer or the arrow keys.
import { $, h, soft } from "./dom.js";
import { clock, describe, less, money, short, timeOf } from "./words.js";

const MARKED = { margin_call: "call", call_covered: "covered", fine: "fine", non_conforming: "non-conforming", call_deferred: "deferred" };
const MINUTE = 60000;
const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 240, 480].map((minutes) => minutes * MINUTE);
const LEFT = 62;

// `cursor`, `zoom` and `dragged` are times, and `scenario` a place in the row of bars. `drawn` is what the handlers need of the last drawing.
let state = {}, drawn = {}, redraw = () => {};

export function resetCharts(draw) {
  [state, redraw] = [{}, draw];
}

const widthNow = () => Math.max($("view").clientWidth - (innerWidth > 700 ? 34 : 22), 260);

function scale(values, top, bottom) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = Math.max(high - low, Math.abs(high) / 200, 4) / 4;
  const step = [1, 2, 2.5, 5, 10].map((size) => size * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.floor(low / step);
  const ticks = Array.from({ length: Math.max(Math.ceil(high / step) - first, 1) + 1 }, (_, n) => (first + n) * step);
  return [ticks, (value) => +(bottom - ((bottom - top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0])).toFixed(1)];
}

const gridLines = (ticks, y, right) => ticks.map((tick) => [
  h("line", { class: "grid", x1: LEFT, x2: right, y1: y(tick), y2: y(tick) }),
  h("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, short(tick)),
]);

export function gauge(utilization) {
  return h("svg", { class: "gauge", viewBox: "0 0 120 14", preserveAspectRatio: "none", "aria-hidden": "true" },
    h("rect", { class: "track", y: 3, width: 120, height: 8 }),
    h("rect", { class: "fill", y: 3, width: (80 * Math.min(utilization ?? 9, 1.5)).toFixed(1), height: 8 }),
    h("line", { x1: 80, x2: 80, y1: 0, y2: 14 }));
}

// Each figure holds until the next sample, so the point that stands at a time is the last one before it.
const standingAt = (points, time) => points.findLast((point) => point.time <= time) ?? points[0];

function readout({ time, requirement, collateral }) {
  const gap = less(requirement, collateral);
  return h("p", { id: "readout", class: "readout" }, h("b", null, clock(time)),
    h("span", null, h("i", { class: "swatch requirement" }), "Requirement ", h("b", null, money(requirement))),
    h("span", null, h("i", { class: "swatch collateral" }), "Collateral ", h("b", null, money(collateral))),
    h("span", { class: +gap > 0 && "bad" }, +gap > 0 ? "Shortfall " : "Excess ", h("b", null, money(gap.replace("-", "")))));
}

function eventMarks(events, x, [start, end], width, bottom) {
  const marks = events.filter((event) => MARKED[event.type] && Date.parse(event.ts) >= start && Date.parse(event.ts) <= end).reverse();
  return marks.map((event, n) => {
    const [symbol, tone, words] = describe(event);
    const [at, height] = [x(event.ts), 14 + 17 * (n % 2)];
    const label = `${symbol} ${MARKED[event.type]}${event.amount ? ` ${short(+event.amount)}` : ""}`;
    const room = (marks[n + 2] ? x(marks[n + 2].ts) : width) - at;
    return h("g", { class: `mark ${tone} ${event.type}` }, h("title", null, `${clock(event.ts)} ${words}`),
      h("line", { x1: at, x2: at, y1: height + 3, y2: bottom }), h("text", { x: at - 5, y: height }, room > 7 * label.length ? label : symbol));
  });
}

// Until it is moved, the cursor is `at` a time, or else at the end.
export function dayChart(curve, events, at) {
  const all = curve.points.map(([at, requirement, collateral]) => ({ time: Date.parse(at), requirement, collateral }));
  if (!all.length) return soft("It has no curve yet.");
  const whole = [Date.parse(curve.start), Math.max(Date.parse(curve.end), Date.parse(curve.start) + MINUTE)];
  const [start, end] = state.zoom?.[1] > whole[0] ? state.zoom : whole;
  const [width, top, bottom] = [widthNow(), 46, 250];
  const right = width - 18;
  const x = (moment) => +(LEFT + ((right - LEFT) * (new Date(moment) - start)) / (end - start)).toFixed(1);
  const edges = [Math.max(start, all[0].time), Math.max(Math.min(end, all.at(-1).time), start)].map((time) => ({ ...standingAt(all, time), time }));
  const points = [edges[0], ...all.filter(({ time }) => time > edges[0].time && time < edges[1].time), edges[1]];
  const [ticks, y] = scale(points.flatMap((point) => [+point.requirement, +point.collateral]), top, bottom);
  const line = (name) => points.map((point, n) => `${x(point.time)},${y(+points[Math.max(n - 1, 0)][name])} ${x(point.time)},${y(+point[name])}`).join(" ");
  const [first, last] = edges.map(({ time }) => x(time));
  const step = STEPS.find((size) => ((right - LEFT) * size) / (end - start) > 56) ?? STEPS.at(-1);
  const times = Array.from({ length: Math.floor(end / step) - Math.ceil(start / step) + 1 }, (_, n) => (Math.ceil(start / step) + n) * step);
  const chosen = standingAt(points, state.cursor ?? (at ? Date.parse(at) : Infinity));
  drawn = { whole, start, end, points, chosen, timeAt: (share) => start + ((end - start) * (share * width - LEFT)) / (right - LEFT) };
  const dragged = state.dragged?.map(x).sort((a, b) => a - b);
  const button = (action, words, disabled) => h("button", { type: "button", "data-zoom": action, disabled: disabled && "" }, words);
  return [
    h("div", { class: "chart-tools" }, readout(chosen),
      h("p", { class: "controls" }, button("in", "Zoom in"), button("out", "Zoom out", !state.zoom), button("all", "Whole day", !state.zoom))),
    h("svg", { class: "chart", id: "day-chart", viewBox: `0 0 ${width} 276`, role: "img", tabindex: 0,
      "aria-label": "Requirement against collateral through the day. The arrow keys move the cursor, and dragging zooms." },
      gridLines(ticks, y, right),
      times.map((time) => h("text", { x: x(time), y: bottom + 19, "text-anchor": "middle" }, timeOf(time))),
      curve.cycles.map(x).filter((at) => at >= LEFT && at <= right).map((at) => h("line", { class: "cycle", x1: at, x2: at, y1: top, y2: bottom })),
      h("clipPath", { id: "above-collateral" }, h("polygon", { points: `${first},0 ${line("collateral")} ${last},0` })),
      h("polygon", { class: "shortfall", "clip-path": "url(#above-collateral)", points: `${first},${bottom} ${line("requirement")} ${last},${bottom}` }),
      h("polyline", { class: "collateral", points: line("collateral") }),
      h("polyline", { class: "requirement", points: line("requirement") }),
      eventMarks(events, x, [start, end], width, bottom),
      h("g", { class: "cursor" }, state.cursor !== undefined && h("line", { x1: x(chosen.time), x2: x(chosen.time), y1: top, y2: bottom }),
        h("circle", { cx: x(chosen.time), cy: y(+chosen.requirement), r: 4 }),
        dragged && h("rect", { x: dragged[0], width: dragged[1] - dragged[0], y: top, height: bottom - top }))),
  ];
}

function zoomTo(start, end) {
  const [first, last] = drawn.whole;
  const length = Math.min(Math.max(end - start, 5 * MINUTE), last - first);
  const from = Math.min(Math.max((start + end - length) / 2, first), last - length);
  state.zoom = length < last - first ? [from, from + length] : undefined;
}

const THIRDS = { 0: "0", 1: "⅓", 2: "⅔", 3: "1", 6: "2" };
const move = (price) => (price > 0 ? "+" : price < 0 ? "−" : "") + (THIRDS[+Math.abs(price * 3).toFixed(3)] ?? Math.abs(price).toFixed(2));

export function scenarioChart({ margin, scenarios }) {
  const [width, top, bottom] = [widthNow(), 22, 200];
  const [ticks, y] = scale([0, ...scenarios.map((scenario) => +scenario.loss)], top, bottom);
  const each = (width - 6 - LEFT) / scenarios.length;
  const ordered = scenarios.map((scenario, n) => ({ ...scenario, number: n + 1 })).sort((a, b) => a.price - b.price || a.volatility - b.volatility);
  const active = ordered.findIndex(({ number }) => number === margin.active_scenario);
  const place = Math.min(state.scenario ?? Math.max(active, 0), ordered.length - 1);
  const { number, price, volatility, loss } = ordered[place];
  drawn = { place, count: ordered.length, placeAt: (share) => Math.floor((share * width - LEFT) / each) };
  const rows = each > 36 ? ["scenario", "price", "volatility"] : ["price"];
  return [
    h("p", { id: "readout", class: "readout" }, h("b", null, `Scenario ${number}${place === active ? ", the worst" : ""}`),
      h("span", null, `Price ${move(price)} of its scan range, volatility ${["down", "unchanged", "up"][volatility + 1]}`),
      h("span", { class: +loss > 0 ? "bad" : "good" }, +loss > 0 ? "Loss " : "Gain ", h("b", null, money(loss.replace("-", ""))))),
    h("svg", { class: "chart", id: "scenarios", viewBox: `0 0 ${width} ${bottom + 8 + 15 * rows.length}`, role: "img", tabindex: 0,
      "aria-label": `The loss of ${margin.commodity} in each scenario. The arrow keys move the cursor.` },
      gridLines(ticks, y, width - 6),
      rows.map((name, row) => h("text", { x: LEFT - 6, y: bottom + 17 + 15 * row, "text-anchor": "end" }, name)),
      ordered.map((one, n) => {
        const middle = LEFT + each * (n + 0.5);
        const labels = { scenario: one.number, price: (each > 36 || n % 3 === 0) && move(one.price), volatility: ["down", "same", "up"][one.volatility + 1] };
        return h("g", null,
          h("rect", { class: [+one.loss > 0 ? "loss" : "gain", n === active && "active", n === place && "pointed"].filter(Boolean).join(" "),
            x: middle - each * 0.3, width: each * 0.6, y: Math.min(y(0), y(+one.loss)), height: Math.abs(y(+one.loss) - y(0)) }),
          rows.map((name, row) => h("text", { x: middle, y: bottom + 17 + 15 * row, "text-anchor": "middle", class: n === place && "strong" }, labels[name])));
      })),
  ];
}

const within = (value, least, most) => Math.min(Math.max(value, least), most);

function onChart(type, handle) {
  document.addEventListener(type, (event) => {
    const chart = event.target.closest?.("svg.chart");
    if (!chart) return;
    const { left, width } = chart.getBoundingClientRect();
    handle(event, chart.id === "day-chart", (event.clientX - left) / width);
    redraw();
  }, true);
}

function point(event, isOfTheDay, share) {
  if (!isOfTheDay) return void (state.scenario = within(drawn.placeAt(share), 0, drawn.count - 1));
  state.cursor = within(drawn.timeAt(share), drawn.start, drawn.end);
  const isDragging = event.pointerType === "mouse" && event.buttons;
  state.dragged = isDragging ? [event.type === "pointerdown" ? state.cursor : state.dragged?.[0] ?? state.cursor, state.cursor] : undefined;
}

onChart("pointerdown", point);
onChart("pointermove", point);
onChart("pointerup", () => {
  const [from, to] = state.dragged?.sort((a, b) => a - b) ?? [0, 0];
  if (to - from > (drawn.end - drawn.start) / 100) zoomTo(from, to);
  state.dragged = undefined;
});
onChart("keydown", (event, isOfTheDay) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  if (!isOfTheDay) return void (state.scenario = within(drawn.place + step, 0, drawn.count - 1));
  const times = [...new Set(drawn.points.map(({ time }) => time))];
  state.cursor = times[within(times.indexOf(drawn.chosen.time) + step * (event.shiftKey ? 10 : 1), 0, times.length - 1)];
});

document.addEventListener("click", ({ target }) => {
  const times = { in: 0.5, out: 2, all: Infinity }[target.dataset?.zoom];
  if (!times) return;
  const half = Math.min((times * (drawn.end - drawn.start)) / 2, drawn.whole[1] - drawn.whole[0]);
  zoomTo(drawn.chosen.time - half, drawn.chosen.time + half);
  redraw();
});
