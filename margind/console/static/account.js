// One account as it stands: its commodities, and one commodity's scenarios and positions.
import { get } from "./api.js";
import { scenarioChart } from "./charts.js";
import { h, pager, section, soft, trail } from "./dom.js";
import { commoditiesPanel } from "./margins.js";
import { amount, number, table, text } from "./tables.js";
import { isZero, less, money, percent, plural, spaced } from "./words.js";

const POSITIONS = 25;

export const loadAccount = async ({ member, account, commodity, from }) => ({ view: await get("account", { member, account, commodity, offset: from }) });

function positionsTable(positions, whole) {
  const others = positions.total - positions.items.length;
  const ofItems = less(whole, positions.rest, ...positions.items.map((row) => row.risk));
  const rows = [...positions.items, ...(others ? [{ label: plural(others, "other position"), risk: positions.rest }] : []),
    ...(isZero(ofItems) ? [] : [{ label: "Unsettled items", risk: ofItems }])];
  const ofAPosition = (name, head, format = money) => number(head, (row) => (row[name] ? format(row[name]) : null));
  const flags = (row) => [...(row.flags ?? []), ...(row.wrong_way ? ["wrong way"] : [])].map(spaced).join(", ");
  return table("positions", [
    text("Instrument", (row) => row.label ?? [row.instrument, flags(row) && h("span", { class: "late" }, ` ${flags(row)}`)]),
    amount("risk", { head: "Risk", key: true }),
    number("Share", (row) => !isZero(whole) && money(percent(row.risk / whole, 1).replace("-0.0", "0.0"))),
    ofAPosition("long", "Long"), ofAPosition("short", "Short"), ofAPosition("covered", "Covered"),
    ofAPosition("counted", "Counted"), ofAPosition("mark", "Mark", (mark) => money(mark.toFixed(4))),
    ofAPosition("volatility", "Volatility", (value) => percent(value, 1)), ofAPosition("delta", "Delta", (delta) => money(delta.toFixed(3))),
  ], rows, { total: "Scanning risk" });
}

export function accountPage(house, { view }, place) {
  const heading = section("heading", null, null, trail(place), h("h1", null, place.account, " ", view && soft(spaced(view.account.type))));
  if (!view) return { lead: [heading] };
  const { chosen, positions } = view;
  const name = chosen?.margin.commodity;
  return {
    lead: [heading, commoditiesPanel(view.account, view.commodities, place, name)],
    rest: chosen?.scenarios.length > 0 && [
      section("positions", [`${name}: each position's share of the risk `, soft("Its loss in the worst scenario.")], null, positionsTable(positions, chosen.margin.scanning_risk), pager(positions, place, POSITIONS)),
      section("scenarios", `${name}: the loss in each scenario`, null, scenarioChart(chosen)),
    ],
  };
}
