// The whole house at a glance.
import { get } from "./api.js";
import { gauge } from "./charts.js";
import { obligationsTable } from "./debts.js";
import { figure, h, section, soft } from "./dom.js";
import { eventTable, memberLink, withRefusals } from "./events.js";
import { stressSection } from "./reports.js";
import { amount, ifAny, number, table, text } from "./tables.js";
import { NEWS, change, clock, isZero, money, percent, plural, sum } from "./words.js";

const DAY_MS = 864e5;
const TROUBLES = ["incident", "unpaid_call", "suspended", "price_alert"];

export function status(row, next) {
  const [tone, words] = row.suspended ? ["bad", "■ Suspended"]
    : row.non_conforming ? ["bad", "■ Non-conforming"]
    : row.open_calls ? ["bad", "▼ Call open"]
    : Number(row.call) || Number(row.capital_call) ? ["late", next?.is_deferred ? "▲ Call to be deferred" : "▲ Call coming"]
    : Number(row.owes.total) ? ["late", "$ Payment due"]
    : row.warning_level ? ["late", `△ Passed ${percent(row.warning_level)}`]
    : ["soft", "Covered"];
  return h("span", { class: `${tone} whole` }, words);
}

export function utilization(row) {
  const tone = row.utilization === null || row.utilization > 1 ? "bad" : row.warning_level ? "late" : "";
  return h("span", { class: `${tone} whole` }, row.utilization === null ? "no collateral" : percent(row.utilization, 1), gauge(row.utilization));
}

export async function loadHouse() {
  const wanted = [[NEWS, 12], [TROUBLES, 6], [["reconciliation_break", "break_cleared"], 200], ["rejection", 100]];
  const [news, troubles, breaks, rejections] = (await Promise.all(wanted.map(([type, limit]) => get("events", { type, limit })))).map((page) => page.items);
  return { news, troubles, breaks: stillOpen(breaks), rejections };
}

export function stillOpen(events) {
  const closed = new Set(events.map((event) => event.break_id ?? event.replaces));
  return events.filter((event) => event.type === "reconciliation_break" && !closed.has(event.id) && (event.open_quantity || !isZero(event.open_amount)));
}

function glance({ members, moves, next_cycle: next }) {
  const total = (value) => sum(members.map(value));
  const counted = (name, value, tone) => {
    const count = members.filter((row) => !isZero(value(row))).length;
    return figure([name, count > 0 && `, ${plural(count, "member")}`], money(total(value)), count ? `first ${tone}` : "first");
  };
  const moved = moves.filter((move) => Math.abs(move.change) >= 0.00005);
  return section("glance", null, null, h("h1", { class: "unseen" }, "The house"),
    h("dl", { class: "figures", id: "totals" },
      !isZero(total((row) => row.capital_call)) && counted(`Capital calls at ${clock(next.at)}`, (row) => row.capital_call, "late"),
      counted(next?.is_deferred ? "Calls to be deferred" : ["close", "09:30"].includes(next?.cycle) ? "Calls if a cycle ran now" : "Calls to come", (row) => row.call, "late"),
      counted("Owed now", (row) => row.owes.total, "bad"),
      figure("Requirement", money(total((row) => row.requirement))), figure("Collateral", money(total((row) => row.collateral))),
      figure("Shortfall", money(total((row) => row.shortfall)))),
    moved.length > 0 && h("ul", { id: "market", "aria-label": "The market since the last close" }, h("li", { class: "soft" }, "Since the close"),
      moved.map((move) => h("li", { title: `${move.instrument} at ${move.price}` }, `${move.commodity} `,
        h("b", { class: move.change < 0 ? "bad" : "good" }, `${move.change < 0 ? "▼" : "▲"} ${change(move.change, 2)}`)))));
}

function attention(house, { troubles = [], breaks = [] }) {
  const events = [...breaks.slice(0, 6), ...troubles.filter((event) => Date.parse(event.ts) > Date.parse(house.now) - DAY_MS)];
  const stale = house.stale_prices.slice(0, 8).map((price) => `${price.instrument} (${clock(price.priced)})`);
  return (events.length > 0 || stale.length > 0) && section("attention", "Needs attention", "attention",
    events.length > 0 && eventTable("alerts", events), breaks.length > 6 && h("p", { class: "bad" }, `≠ And ${plural(breaks.length - 6, "more open break")}.`),
    stale.length > 0 && h("p", { id: "stale", class: "late" }, `! Stale prices: ${stale.join(", ")}`, house.stale_count > 8 && ` and ${house.stale_count - 8} more`));
}

export function housePage(house, data) {
  if (!house.now) return { lead: [section("glance", null, null, h("h1", null, "No house is open yet"))] };
  const { news = [], rejections = [], stress } = data;
  const [isCalled, isOwed] = [(row) => row.call, (row) => row.owes.total].map((of) => house.members.some((row) => !isZero(of(row))));
  return {
    lead: [glance(house), attention(house, data)],
    rest: [
      section("members", "Members, by requirement over collateral", null, table("members", [
        text("Member", (row) => [memberLink(row), " ", soft(row.name)]), text("Status", (row) => status(row, house.next_cycle)),
        ...(house.members.some((row) => !isZero(row.capital_call)) ? [amount("capital_call", { head: "Capital call", format: ifAny(money) })] : []),
        amount("call", { head: "Call if a cycle ran now", format: ifAny(money), key: isCalled }),
        amount("owes", { value: (row) => row.owes.total, format: ifAny(money), key: isOwed && !isCalled }),
        number("Utilization", utilization), amount("requirement", { key: !isCalled && !isOwed }), amount("collateral"), amount("shortfall"),
      ], house.members, { total: "All members" })),
      house.obligations.length > 0 && section("obligations", "Open calls and settlements", null, obligationsTable(house.now, house.obligations, true)),
      news.length > 0 && section("news", "Latest events", "half", eventTable("news", withRefusals(news, rejections))),
      stressSection(stress),
      rejections.length > 0 && section("rejections", `Rejections (${money(house.rejections)})`, null, eventTable("rejections", rejections.slice(0, 6))),
    ],
  };
}
