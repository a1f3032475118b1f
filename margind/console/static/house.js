import { get } from "./api.js";
import { gauge } from "./charts.js";
import { h, link, section, soft, table } from "./dom.js";
import { stressSection } from "./reports.js";
import { NEWS, capital, cause, clock, countdown, describe, money, moneyIfAny, percent, signed } from "./words.js";

export function status(row) {
  const [tone, words] = row.non_conforming ? ["bad", "■ Non-conforming"]
    : row.open_calls ? ["bad", "▼ Call open"]
    : Number(row.call) ? ["late", "▲ Call coming"]
    : row.warning_level ? ["late", `△ Passed ${percent(row.warning_level)}`]
    : ["soft", "Covered"];
  return h("span", { class: `${tone} whole` }, words);
}

export function utilization(row) {
  const tone = row.utilization === null || row.utilization > 1 ? "bad" : row.warning_level ? "late" : "";
  return h("span", { class: tone }, row.utilization === null ? "no collateral" : percent(row.utilization, 1), gauge(row.utilization));
}

function ladder(now, obligation) {
  const next = obligation.ladder.findIndex((step) => Date.parse(step.until) >= Date.parse(now));
  const steps = obligation.ladder.map((step, n) => h("li", { class: next < 0 || n < next ? "passed" : n === next && "next" },
    `${n === 0 ? "due" : Number(step.fine) ? `$${money(step.fine).replace(".00", "")} by` : "no fine by"} ${clock(step.until)}`,
    next >= 0 && n >= next && ` in ${countdown(now, step.until)}`));
  const end = obligation.escalates && h("li", { class: next < 0 && "next bad" }, next < 0 ? "■ non-conforming" : "then non-conforming");
  return h("ol", { class: "ladder" }, steps, end, obligation.waived && h("li", null, "waived"));
}

const memberLink = (row) => row.member && link({ member: row.member }, row.member);

export const obligations = (now, rows) => section("Open calls and settlements", null, table("obligations", [
  ["Member", memberLink],
  ["Kind", (row) => capital(row.kind)],
  ["Uncovered", (row) => (row.currency === "USD" ? "US$" : "") + money(row.uncovered), "amount"],
  ["Fine ladder", (row) => ladder(now, row)],
], rows, { empty: "Nothing is owed." }));

function story(event) {
  const [symbol, tone, words] = describe(event);
  const line = h("span", { class: tone }, `${symbol} ${words}`);
  if (!event.drivers) return line;
  return h("details", null, h("summary", null, line), h("table", null, h("tbody", null, event.drivers.map((driver) =>
    h("tr", null, h("td", null, cause(driver)), h("td", { class: "amount" }, signed(driver.amount)))))));
}

export const eventTable = (id, events, withMember = true) =>
  table(id, [["Time", (event) => clock(event.ts), "whole"], ...(withMember ? [["Member", memberLink]] : []), ["Event", story]], events);

export async function loadHouse() {
  const [news, rejections, alerts] = await Promise.all(
    [[NEWS, 14], ["rejection", 6], ["price_alert", 6]].map(([type, limit]) => get("events", { type, limit })));
  return { news: news.items, rejections: rejections.items, alerts: alerts.items };
}

export function housePage(house, { news = [], rejections = [], alerts = [], stress }) {
  const stale = house.stale_prices.map((price) => `${price.instrument} (${clock(price.priced)})`).join(", ");
  return [
    section("Members, by requirement over collateral", null, table("members", [
      ["Member", (row) => [memberLink(row), " ", soft(row.name)]],
      ["Status", status],
      ["Utilization", utilization, "amount"],
      ["Requirement", (row) => money(row.requirement), "amount"],
      ["Collateral", (row) => money(row.collateral), "amount"],
      ["Shortfall", (row) => moneyIfAny(row.shortfall), "amount"],
      ["Call if the cycle ran now", (row) => h("b", null, moneyIfAny(row.call)), "amount"],
    ], house.members)),
    obligations(house.now, house.obligations),
    section("Latest events", "half", eventTable("news", news)),
    stressSection(stress),
    section(`Rejections (${money(house.rejections)})`, null, eventTable("rejections", rejections),
      h("h2", { class: "later" }, "Price alerts"), eventTable("alerts", alerts, false),
      h("h2", { class: "later" }, `Stale prices (${money(house.stale_count)})`),
      h("p", { id: "stale", class: stale ? "late" : "soft" }, stale || "None.", house.stale_count > house.stale_prices.length && " and more")),
  ];
}
