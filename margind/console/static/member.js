import { get } from "./api.js";
import { dayChart, scenarioChart } from "./charts.js";
import { h, link, pager, section, soft, table } from "./dom.js";
import { eventTable, obligations, status, utilization } from "./house.js";
import { reportLinks, stressSection } from "./reports.js";
import { NEWS, POST_TRADE, capital, clock, money, moneyIfAny, percent, signed, spaced } from "./words.js";

const ACCOUNTS = 10;
const POSITIONS = 25;
const amount = (name, format = money) => [capital(name), (row) => format(row[name]), "amount"];

export async function loadMember({ member, from }) {
  const [view, curve, events, accounts, postTrade] = await Promise.all([
    get(`members/${encodeURIComponent(member)}`), get("curve", { member }), get("events", { member, type: NEWS, limit: 100 }),
    get("accounts", { member, offset: from, limit: ACCOUNTS }), get("events", { member, type: POST_TRADE, limit: 12 }),
  ]);
  return { view, curve, events: events.items, accounts, postTrade: postTrade.items };
}

// These two margin a copy of the house, so they are asked for less often.
export async function loadAnalysis({ member }) {
  const [why, moves] = await Promise.all([get("why", { member }).catch(() => null), get("call-moves", { member })]);
  return { why, moves };
}

function heading(row) {
  const figure = (name, value) => h("div", null, h("dt", null, name), h("dd", null, value));
  const parts = ["initial_margin", "variation_margin", "difference_fund", "unsettled_loss", "unpaid_settlement"];
  return section(null, null, h("p", null, link({}, "House")), h("h1", null, row.member, " ", soft(row.name)),
    h("dl", { class: "figures", id: "totals" }, figure("Status", status(row)), figure("Utilization", utilization(row)),
      figure("Requirement", money(row.requirement)), figure("Collateral", money(row.collateral)), figure("Call if the cycle ran now", money(row.call))),
    h("p", { class: "soft" }, parts.filter((name) => Number(row[name])).map((name) => `${capital(name)} ${money(row[name])}`).join(" · ")));
}

function whyTable(why) {
  if (!why) return h("p", { class: "soft" }, why === null ? "No cycle has run yet." : "Working it out…");
  const causes = ["prices", "trades", "parameters", "collateral"].map((name) => [capital(name), signed(why[name])]);
  const rows = [[`At ${clock(why.since)}`, money(why.before), "total"], ...causes, ["Now", money(why.now), "total"]];
  return table("why", [["Cause", (row) => row[0]], ["Requirement less collateral", (row) => row[1], "amount"]], rows, { rowClass: (row) => row[2] });
}

function movesTable(moves) {
  if (moves?.[0]?.fall === 0) return h("p", { id: "moves", class: "late" }, "▲ None is needed: a cycle would call this member now.");
  const move = (sign, fraction) => (fraction === null ? soft("over 50%") : h("b", null, sign + percent(fraction, 2)));
  return table("moves", [["Commodity", (row) => row.commodity], ["A fall of", (row) => move("−", row.fall), "amount"],
    ["A rise of", (row) => move("+", row.rise), "amount"]], moves ?? [], { empty: moves ? "It has no risk." : "Working it out…" });
}

export function memberPage(house, { view, curve, events, accounts, postTrade, why, moves, stress, catalogue }, place) {
  if (!view) return [];
  const owed = house.obligations.filter((row) => row.member === place.member);
  return [
    heading(house.members.find((row) => row.member === place.member) ?? view.summary),
    section(["Through the day ", soft("Solid: requirement. Dashed: collateral. Shaded: shortfall. Dotted: cycles.")], null, dayChart(curve, events)),
    owed.length ? obligations(house.now, owed) : h("div", { hidden: "" }),
    section("Why: the change since the last cycle", "half", whyTable(why)),
    section("The move, in one commodity alone, that would bring a call", "half", movesTable(moves)),
    section("Accounts", null, table("accounts-table", [
      ["Account", (row) => link({ member: place.member, account: row.account }, row.account)], ["Type", (row) => spaced(row.type)],
      amount("initial_margin"), amount("variation_margin"), amount("requirement"), ["Loss today", (row) => money(row.loss), "amount"],
    ], accounts.items), pager(accounts, place, "from", ACCOUNTS)),
    section("Collateral", "half", table("holdings", [
      ["Asset", (row) => row.asset], ["Fund", (row) => row.fund], amount("quantity"), ["Price", (row) => row.price && money(row.price), "amount"],
      ["Haircut", (row) => percent(row.haircut, 1), "amount"], amount("value"),
    ], view.holdings)),
    section("Events", "half", eventTable("news", events.slice(0, 12), false)),
    stressSection(stress, place.member),
    section("Exercises, adjustments and deliveries", "half", eventTable("post-trade", postTrade, false)),
    section(`Still to be delivered (${money(view.leg_count)})`, null, table("legs", [
      ["Account", (row) => row.account], ["From", (row) => spaced(row.source)], ["Asset", (row) => row.asset],
      ["Receives", (row) => money(row.quantity), "amount"], ["Pays", (row) => money(row.amount), "amount"],
      ["Due", (row) => [row.due, row.failed && h("span", { class: "bad" }, " ! failed")], "amount"],
    ], view.legs)),
    reportLinks(place.member, catalogue),
  ];
}

export async function loadAccount({ member, account, commodity, from }) {
  const commodities = (await get("commodities", { member, account, limit: 500 })).items;
  const chosen = commodities.find((row) => row.margin.commodity === commodity) ?? commodities[0];
  return { commodities, chosen, positions: await get("positions", { member, account, commodity: chosen?.margin.commodity, offset: from, limit: POSITIONS }) };
}

export function accountPage(house, { commodities, chosen, positions }, place) {
  if (!commodities) return [];
  const { member, account } = place;
  const count = (name) => amount(name, (value) => (value ? money(value) : ""));
  return [
    section(null, null, h("p", null, link({}, "House"), " › ", link({ member }, member)), h("h1", null, account), table("commodities", [
      ["Commodity", (row) => link({ member, account, commodity: row.commodity }, row.commodity)], amount("scanning_risk"),
      amount("active_scenario", (number) => number || ""), amount("spread_charge", moneyIfAny), amount("offset_credit", moneyIfAny),
      amount("short_option_minimum", moneyIfAny), amount("initial_margin"),
    ], commodities.map((row) => row.margin), { empty: "It has no positions.", rowClass: (row) => row === chosen.margin && "chosen" })),
    chosen?.scenarios.length > 0 && section([`${chosen.margin.commodity}: the loss in each scenario `, soft("Moves are in scan ranges.")], null, scenarioChart(chosen)),
    chosen?.scenarios.length > 0 && section(`${chosen.margin.commodity}: positions`, null, table("positions", [
      ["Instrument", (row) => row.instrument], count("long"), count("short"), count("covered"), amount("counted"),
      amount("mark", (mark) => money(mark.toFixed(4))), amount("volatility", (value) => value && percent(value, 1)),
      amount("delta", (delta) => money(delta.toFixed(3))),
      ["Flags", (row) => h("span", { class: "late" }, [...row.flags, ...(row.wrong_way ? ["wrong way"] : [])].map(spaced).join(", "))],
    ], positions.items), pager(positions, place, "from", POSITIONS)),
  ];
}
