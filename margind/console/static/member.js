// One member as it stands. The call, its cause and its cure come first.
import { get } from "./api.js";
import { dayChart } from "./charts.js";
import { curePanel } from "./cures.js";
import { debtPanels } from "./debts.js";
import { figure, h, section, soft, trail } from "./dom.js";
import { driversTable, eventTable, withRefusals } from "./events.js";
import { status, utilization } from "./house.js";
import { requirementPanel } from "./margins.js";
import { reportLinks, stressSection } from "./reports.js";
import { amount, number, sumTable, table, text } from "./tables.js";
import { NEWS, POST_TRADE, capital, clock, isZero, less, money, percent, signed, spaced, sum } from "./words.js";

export async function loadMember({ member, from }) {
  const recent = async (type, limit) => (await get("events", { member, type, limit })).items;
  const [view, curve, events, postTrade, [statement], rejections] = await Promise.all([
    get("member", { member, offset: from }), get("curve", { member }), recent(NEWS, 100), recent(POST_TRADE, 12), recent("margin_statement", 1),
    recent("rejection", 100),
  ]);
  return { view, curve, events, postTrade, statement, rejections };
}

// These margin a copy of the member many times, so they are asked for less often.
export const loadCures = async ({ member }) => ({ cures: await get("cures", { member }) });

export async function loadAnalysis({ member }) {
  const [why, moves] = await Promise.all([get("why", { member }).catch(() => null), get("call-moves", { member })]);
  return { why, moves };
}

function heading(row, next, place) {
  const call = next.cycle === "10:30" || next.cycle === "13:15" ? `Call to ${next.is_deferred ? "be deferred" : "come"} at ${clock(next.at)}` : "Call if a cycle ran now";
  return section("heading", null, null, trail(place), h("h1", null, row.member, " ", soft(row.name), " ", h("small", { id: "standing" }, status(row, next))),
    h("dl", { class: "figures", id: "totals" },
      !isZero(row.capital_call) && figure(`Capital call at ${clock(next.at)}`, money(row.capital_call), "first late"),
      figure(call, money(row.call), isZero(row.call) ? "first" : "first late"), figure("Owes now", money(row.owes.total), isZero(row.owes.total) ? "first" : "first bad"),
      figure("Requirement", money(row.requirement)), figure("Collateral", money(row.collateral)), figure("Utilization", utilization(row))),
    !isZero(row.capital_call) && h("p", { id: "capital", class: "late" }, `Its initial margin is above its capital, so the excess joins its requirement at ${clock(next.at)}.`),
    !isZero(row.owes.asked_twice) && h("p", { id: "gross", class: "late" },
      `What it owes is net. To meet every deadline it must deliver $${money(sum([row.owes.total, row.owes.asked_twice]))}, and can then ask for the difference back.`));
}

function causePanel(house, { summary, drivers }, events, obligations) {
  const open = isZero(summary.call) && events.find((event) => event.type === "margin_call" && obligations.some((row) => row.id === event.id));
  if (open) return section("cause", `Why it was called at ${clock(open.ts)}`, "half", driversTable("cause", open.drivers ?? [], "Called"));
  return section("cause", isZero(summary.call) ? "What has moved since the last cycle" : "Why a call is coming", "half",
    driversTable("cause", drivers, isZero(summary.call) ? "Requirement less collateral" : "Call", house.moves));
}

function movesPanel(moves) {
  const move = (sign, fraction) => (fraction === null ? soft("over 50%") : h("b", null, sign + percent(fraction, 2)));
  return moves?.length > 0 && moves[0].fall !== 0 && section("moves", "The move, in one commodity alone, that would bring a call", "half", table("moves",
    [text("Commodity", (row) => row.commodity), number("A fall of", (row) => move("−", row.fall), { key: true }), number("A rise of", (row) => move("+", row.rise))], moves));
}

function whyPanel(why) {
  const causes = why && ["prices", "trades", "parameters", "collateral"].map((name) => [capital(name), why[name]]);
  return why && causes.some((line) => !isZero(line[1])) && section("why", "The change since the last cycle, by kind", "half",
    sumTable("why", ["Cause", "Requirement less collateral"], [[`At ${clock(why.since)}`, why.before], ...causes], "Now", signed));
}

function collateralPanel({ summary, holdings }) {
  const [pooled, apart] = [holdings.filter((row) => row.fund !== "clearing"), holdings.filter((row) => row.fund === "clearing")];
  const overALimit = less(summary.collateral, ...pooled.map((row) => row.value));
  const columns = (head) => [
    text(head, (row) => [row.asset, row.fund === "difference" && soft(" difference fund")]), number("Quantity", (row) => row.quantity && money(row.quantity)),
    number("Price", (row) => row.price && money(+row.price.toFixed(4))), number("Haircut", (row) => row.haircut && percent(row.haircut, 1)), amount("value", { key: true }),
  ];
  return holdings.length > 0 && section("collateral", "Collateral", "half",
    table("holdings", columns("Asset"), [...pooled, ...(isZero(overALimit) ? [] : [{ asset: "Over the limit for its class", value: overALimit }])], { total: "Collateral" }),
    apart.length > 0 && table("clearing-fund", columns("In the clearing fund, apart"), apart, { total: "Clearing fund" }));
}

function legsPanel({ legs, leg_count: count }) {
  return count > 0 && section("legs", `Still to be delivered${count > legs.length ? `: the first ${legs.length} of ${money(count)}` : ""}`, null, table("legs", [
    text("Asset", (row) => row.asset), text("Account", (row) => row.account), text("From", (row) => spaced(row.source)),
    number("Receives", (row) => money(row.quantity)), number("Pays", (row) => money(row.amount), { key: true }),
    number("Due", (row) => [row.due, row.failed && h("span", { class: "bad" }, " ! failed")]),
  ], legs));
}

export function memberPage(house, { view, curve, events, postTrade, statement, rejections, cures, why, moves, stress, catalogue }, place) {
  if (!view) return { lead: [section("heading", null, null, trail(place), h("h1", null, place.member))] };
  const { summary } = view;
  const owed = house.obligations.filter((row) => row.member === place.member);
  const needsACure = !isZero(summary.call) || !isZero(summary.capital_call) || !isZero(summary.owes.calls) || Number(cures?.call) > 0;
  return {
    lead: [
      heading(summary, house.next_cycle, place), debtPanels(house.now, summary, owed, statement),
      causePanel(house, view, events, owed), needsACure ? curePanel(cures, house.next_cycle) : movesPanel(moves),
    ],
    rest: [
      section("day", "Through the day", null, dayChart(curve, events)),
      requirementPanel(summary, view.accounts, place), collateralPanel(view), whyPanel(why), needsACure && movesPanel(moves),
      events.length > 0 && section("news", "Events", "half", eventTable("news", withRefusals(events.slice(0, 12), rejections), false)),
      rejections.length > 0 && section("rejections", "Rejections", "half", eventTable("rejections", rejections.slice(0, 6), false)),
      stressSection(stress, place.member),
      postTrade.length > 0 && section("post-trade", "Exercises, adjustments and deliveries", "half", eventTable("post-trade", postTrade, false)),
      legsPanel(view), reportLinks(place.member, catalogue),
    ],
  };
}
