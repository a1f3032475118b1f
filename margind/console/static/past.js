// An earlier day and cycle, from its statements. Each viewer chooses for itself, in its own address.
import { get } from "./api.js";
import { dayChart } from "./charts.js";
import { $, address, figure, h, here, section, show, trail } from "./dom.js";
import { driversTable, eventTable, memberLink, sentence } from "./events.js";
import { ACCOUNTS, commoditiesPanel, requirementPanel } from "./margins.js";
import { amount, ifAny, sumTable, table, text } from "./tables.js";
import { NEWS, capital, cycleName, isZero, money, sum, timeOf } from "./words.js";

const keyOf = ({ day, cycle, at }) => (day ? JSON.stringify([day, cycle, at]) : "");

export async function offerCycles() {
  const { items } = await get("days", { limit: 500 });
  const option = (day, { cycle, at }) => h("option", { value: keyOf({ day, cycle, at: cycle === "unscheduled" ? at : undefined }) },
    `${day} ${cycle === "unscheduled" ? `${timeOf(at, 8)}, unscheduled` : cycle}`);
  if (document.activeElement === $("when") && $("when").length > 1) return;
  show($("when"), h("option", { value: "" }, "Now"), items.map(({ day, cycles }) => cycles.toReversed().map((run) => option(day, run))));
  $("when").value = keyOf(here());
}

$("when").onchange = () => {
  const [day, cycle, at] = JSON.parse($("when").value || "[]");
  location.hash = address({ day, cycle, at, member: here().member, account: here().account });
};

document.addEventListener("click", async ({ target }) => {
  if (target.id !== "copy-link") return;
  const copied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
  target.textContent = copied ? "Copied" : "Copy it from the address bar";
});

function banner(place, at) {
  return section("then", null, "then", h("p", { class: "controls" },
    h("b", null, `${capital(cycleName(place.cycle))} of ${place.day}${at && !/\d/.test(place.cycle) ? `, at ${timeOf(at)}` : ""}, as its statements have it.`),
    h("a", { href: address({ member: place.member, account: place.account }) }, "Back to now"), h("button", { type: "button", id: "copy-link" }, "Copy the link")));
}

const inDollars = (demands) => demands.filter((one) => one.type !== "call_deferred" && one.currency !== "USD");
const askedHead = (cycle) => (cycle === "close" ? "Instructed" : "Called");

export async function loadPastHouse({ day, cycle, at }) {
  const [run, news] = await Promise.all([get("cycle", { day, cycle, at }), get("events", { day, type: NEWS, limit: 100 })]);
  return { run, news };
}

export function pastHousePage(house, { run, news }, place) {
  if (!run) return { lead: [banner(place)] };
  const members = [...new Set([...run.statements, ...run.demands].map((one) => one.member))];
  const rows = members.map((member) => ({ member, ...run.statements.findLast((one) => one.member === member),
    asked: sum(inDollars(run.demands).filter((one) => one.member === member).map((one) => one.amount)) })).sort((a, b) => b.asked - a.asked);
  const names = run.statements.length ? ["requirement", "collateral", "shortfall"] : [];
  const total = (name) => money(sum(rows.map((row) => row[name])));
  return {
    lead: [banner(place, run.at), section("glance", null, null, h("h1", { class: "unseen" }, "The house"),
      h("dl", { class: "figures", id: "totals" }, figure(askedHead(place.cycle), total("asked"), "first"), names.map((name) => figure(capital(name), total(name)))))],
    rest: [
      section("members", "Members", null, table("members", [text("Member", memberLink),
        amount("asked", { head: askedHead(place.cycle), format: ifAny(money), key: true }), ...names.map((name) => amount(name))], rows, { total: "All members" })),
      news.total > 0 && section("news", `That day's events${news.total > news.items.length ? `: the last ${news.items.length} of ${money(news.total)}` : ""}`, null, eventTable("news", news.items)),
    ],
  };
}

export async function loadPastMember({ member, account, day, cycle, at, from }) {
  const view = await get("statement", { member, account, day, cycle, at, offset: account ? 0 : from, limit: ACCOUNTS });
  if (account) return { view };
  const [curve, events, ...stories] = await Promise.all([get("curve", { member, day }).catch(() => null), get("events", { member, day, type: NEWS, limit: 100 }),
    ...view.demands.map(({ type, id }) => type !== "call_deferred" && get("call", { id }))]);
  return { view, curve, events: events.items, stories };
}

function demandPanel(demand, story, n) {
  const parts = demand.type === "settlement_instruction"
    ? sumTable(`demand-${n}`, ["Part", "Amount"], [["Losses, premiums and other cash", demand.cash_flow], ["Margin", demand.margin]], "Instructed")
    : demand.drivers && driversTable(`demand-${n}`, demand.drivers, "Called");
  return [section(`demand-${n}`, sentence(demand), "half", parts),
    story?.sequels?.length > 0 && section(`sequels-${n}`, "What became of it", "half", eventTable(`sequels-${n}`, story.sequels, false))];
}

export function pastMemberPage(house, { view, curve, events, stories }, place) {
  const title = [trail(place), h("h1", null, place.account ?? place.member)];
  if (!view) return { lead: [banner(place), section("heading", null, null, title)] };
  if (place.account) return { lead: [banner(place, view.at), section("heading", null, null, title), commoditiesPanel(view.accounts.items[0], view.commodities, place)] };
  const { statement, demands } = view;
  const asked = sum(inDollars(demands).map((one) => one.amount));
  return {
    lead: [
      banner(place, view.at),
      section("heading", null, null, title, h("dl", { class: "figures", id: "totals" }, figure(askedHead(place.cycle), money(asked), isZero(asked) ? "first" : "first late"),
        statement && ["requirement", "collateral", "shortfall"].map((name) => figure(capital(name), money(statement[name])))),
      place.cycle === "close" && h("p", { class: "soft" }, "A closing statement leaves out the day's loss, which is in the instruction. The curve keeps it until it is paid.")),
      demands.map((demand, n) => demandPanel(demand, stories[n], n)),
    ],
    rest: [
      statement && requirementPanel(statement, view.accounts, place), curve && section("day", "Through that day", null, dayChart(curve, events, view.at)),
      events.length > 0 && section("news", "That day's events", null, eventTable("news", events, false)),
    ],
  };
}
