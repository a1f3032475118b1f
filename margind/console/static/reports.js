// Members' reports, and the stress test.
import { download, get } from "./api.js";
import { h, link, section, soft, table } from "./dom.js";
import { capital, clock, money, moneyIfAny } from "./words.js";

const ROWS_SHOWN = 500;
let catalogue;
const named = (row) => capital(row.scenario).replace("monday", "Monday");

export const loadCatalogue = async () => ({ catalogue: (catalogue ??= await get("reports")) });
export const loadReport = async ({ member, report }) => ({ sheet: await get("report", { member, code: report }) });
export const loadStress = async () => ({ stress: await get("stress") });

export const reportLinks = (member, titles = {}) => section("Reports of the last close", null,
  h("ul", { id: "reports" }, Object.entries(titles).map(([report, title]) => h("li", null, link({ member, report }, report), " ", title))));

export function reportPage(house, { sheet }, { member, report }) {
  const trail = h("p", null, link({}, "House"), " › ", link({ member }, member));
  if (!sheet) return [section(null, null, trail)];
  const totals = Object.keys(sheet.totals).length && sheet.rows.length ? [sheet.columns.map((name, n) => sheet.totals[name] ?? (n ? null : "Total"))] : [];
  const columns = sheet.columns.map((name, n) => (sheet.amounts.includes(name)
    ? [capital(name), (row) => row[n] !== null && money(row[n]), "amount"] : [capital(name), (row) => row[n]]));
  return [section(null, null, trail, h("h1", null, `${report} ${sheet.title} `, soft(sheet.date)),
    h("p", { class: "controls" }, h("button", { "data-save": "csv" }, "Save as CSV"), h("button", { "data-save": "html" }, "Save a page to print"),
      sheet.rows.length > ROWS_SHOWN && soft(`The first ${ROWS_SHOWN} of ${money(sheet.rows.length)} rows; a saved file has them all.`)),
    table("sheet", columns, [...sheet.rows.slice(0, ROWS_SHOWN), ...totals], { empty: "Nothing to report.", rowClass: (row) => row === totals[0] && "total" }))];
}

document.addEventListener("click", ({ target }) => {
  const [format, place] = [target.dataset?.save, new URLSearchParams(location.hash.slice(1))];
  if (format) download("report", { member: place.get("member"), code: place.get("report"), format }, `${place.get("report")}.${format}`);
});

// Each member's worst scenario; on a member's page, all of its scenarios.
export function stressSection(stress, member) {
  if (!stress?.at) return h("div", { hidden: "" });
  const ranked = stress.members.filter((row) => !member || row.members[0] === member).sort((a, b) => b.shortfall - a.shortfall || b.loss - a.loss);
  const rows = member ? ranked : ranked.filter((row, n) => n === ranked.findIndex((other) => other.members[0] === row.members[0])).slice(0, 10);
  const worst = member ? [] : stress.worst.map((row, n) => h("p", { class: "late" },
    `▲ Worst of ${n ? "two defaults" : "one default"}: ${row.members.join(", ")} in ${named(row)}, short $${money(row.shortfall)}`));
  return section(`Stress test at ${clock(stress.at)}`, "half", worst, table("stress", [
    ...(member ? [] : [["Member", (row) => link({ member: row.members[0] }, row.members[0])]]), [member ? "Scenario" : "Worst scenario", named],
    ["Loss", (row) => money(row.loss), "amount"], ["Shortfall", (row) => moneyIfAny(row.shortfall), "amount"],
  ], rows));
}
