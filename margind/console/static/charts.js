import { h } from "./dom.js";
import { clock, describe, money, short } from "./words.js";

const MARKED = { margin_call: "call", call_covered: "covered", fine: "fine", non_conforming: "non-conforming", call_deferred: "deferred" };

function scale(values, top, bottom) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = Math.max(high - low, Math.abs(high) / 20, 4) / 4;
  const step = [1, 2, 2.5, 5, 10].map((size) => size * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.floor(low / step);
  const ticks = Array.from({ length: Math.max(Math.ceil(high / step) - first, 1) + 1 }, (_, n) => (first + n) * step);
  return [ticks, (value) => +(bottom - ((bottom - top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0])).toFixed(1)];
}

const gridLines = (ticks, y, left, right) => ticks.map((tick) => [
  h("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
  h("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, short(tick)),
]);

export function gauge(utilization) {
  return h("svg", { class: "gauge", viewBox: "0 0 120 14", "aria-hidden": "true" },
    h("rect", { class: "track", y: 3, width: 120, height: 8 }),
    h("rect", { class: "fill", y: 3, width: (80 * Math.min(utilization ?? 9, 1.5)).toFixed(1), height: 8 }),
    h("line", { x1: 80, x2: 80, y1: 0, y2: 14 }));
}

export function dayChart(curve, events) {
  const [left, right, top, bottom] = [70, 1330, 46, 270];
  const [start, end] = [Date.parse(curve.start), Date.parse(curve.end)];
  const x = (moment) => +(left + ((right - left) * (new Date(moment) - start)) / Math.max(end - start, 1)).toFixed(1);
  const [ticks, y] = scale(curve.points.flatMap((point) => [+point[1], +point[2]]), top, bottom);
  // Each figure holds until the next sample, so the lines are steps.
  const line = (column) => curve.points.map((point, n) =>
    `${x(point[0])},${y(+curve.points[Math.max(n - 1, 0)][column])} ${x(point[0])},${y(+point[column])}`).join(" ");
  const [first, last] = [x(curve.points[0][0]), x(curve.points.at(-1)[0])];
  const hours = [];
  for (let hour = Math.ceil(start / 3.6e6) * 3.6e6; hour <= end; hour += 3.6e6) hours.push(hour);
  const marks = events.filter((event) => MARKED[event.type] && Date.parse(event.ts) >= start).reverse();
  return h("svg", { class: "chart", id: "day-chart", viewBox: "0 0 1360 296", role: "img", "aria-label": "Requirement against collateral through the day" },
    gridLines(ticks, y, left, right),
    hours.map((hour) => h("text", { x: x(hour), y: bottom + 19, "text-anchor": "middle" }, clock(hour))),
    curve.cycles.map((cycle) => h("line", { class: "cycle", x1: x(cycle), x2: x(cycle), y1: top, y2: bottom })),
    h("clipPath", { id: "above-collateral" }, h("polygon", { points: `${first},0 ${line(2)} ${last},0` })),
    h("polygon", { class: "shortfall", "clip-path": "url(#above-collateral)", points: `${first},${bottom} ${line(1)} ${last},${bottom}` }),
    h("polyline", { class: "collateral", points: line(2) }),
    h("polyline", { class: "requirement", points: line(1) }),
    marks.map((event, n) => {
      const [symbol, tone, words] = describe(event);
      const [at, height] = [x(event.ts), 14 + 17 * (n % 2)];
      const label = `${symbol} ${MARKED[event.type]}${event.amount ? ` ${short(+event.amount)}` : ""}`;
      const room = (marks[n + 2] ? x(marks[n + 2].ts) : 1360) - at;
      return h("g", { class: `mark ${tone} ${event.type}` }, h("title", null, `${clock(event.ts)} ${words}`),
        h("line", { x1: at, x2: at, y1: height + 3, y2: bottom }), h("text", { x: at - 5, y: height }, room > 7 * label.length ? label : symbol));
    }));
}

const THIRDS = { 0: "0", 1: "⅓", 2: "⅔", 3: "1", 6: "2" };
const move = (price) => (price > 0 ? "+" : price < 0 ? "−" : "") + (THIRDS[+Math.abs(price * 3).toFixed(3)] ?? Math.abs(price).toFixed(2));

export function scenarioChart({ margin, scenarios }) {
  const [left, right, top, bottom] = [70, 1340, 22, 220];
  const [ticks, y] = scale([0, ...scenarios.map((scenario) => +scenario.loss)], top, bottom);
  const width = (right - left) / scenarios.length;
  const ordered = scenarios.map((scenario, n) => ({ ...scenario, number: n + 1 })).sort((a, b) => a.price - b.price || a.volatility - b.volatility);
  return h("svg", { class: "chart", id: "scenarios", viewBox: "0 0 1360 272", role: "img", "aria-label": `The loss of ${margin.commodity} in each scenario` },
    gridLines(ticks, y, left, right),
    ["scenario", "price", "volatility"].map((name, row) => h("text", { x: left - 8, y: bottom + 17 + 15 * row, "text-anchor": "end" }, name)),
    ordered.map(({ number, price, volatility, loss }, n) => {
      const [middle, active] = [left + width * (n + 0.5), number === margin.active_scenario];
      const label = (height, text) => h("text", { x: middle, y: height, "text-anchor": "middle", class: active && "strong" }, text);
      return h("g", null, h("title", null, `Scenario ${number}: ${+loss > 0 ? "loss" : "gain"} of $${money(loss.replace("-", ""))}`),
        h("rect", { class: `${+loss > 0 ? "loss" : "gain"} ${active ? "active" : ""}`, x: middle - width * 0.3, width: width * 0.6,
          y: Math.min(y(0), y(+loss)), height: Math.abs(y(+loss) - y(0)) }),
        active && label(Math.min(y(0), y(+loss)) - 6, "active"),
        label(bottom + 17, number), label(bottom + 32, move(price)), label(bottom + 47, ["down", "same", "up"][volatility + 1]));
    }));
}
