// Members' reports, and the stress test.
import { download, get } from "./api.js";
import { h, link, section, soft, trail } from "./dom.js";
import { amount, ifAny, number, table, text } from "./tables.js";
import { capital, clock, money, plural, sum } from "./words.js";

const ROWS_SHOWN = 500;
let catalogue;
const named = (row) => capital(row.scenario).replace("monday", "Monday");

export const loadCatalogue = async () => ({ catalogue: (catalogue ??= await get("reports")) });
export const loadReport = async ({ member, report }) => ({ sheet: await get("report", { member, code: report }) });
export const loadStress = async () => ({ stress: await get("stress") });

export const reportLinks = (member, titles) => titles && section("reports", null, null, h("details", null, h("summary", null, "Reports of the last close"),
  h("ul", { id: "reports" }, Object.entries(titles).map(([report, title]) => h("li", null, link({ member, report }, report), " ", title)))));

// A long report's other rows are one row, so that its totals are still the sums of what is shown.
function sheetTable(sheet) {
  const [shown, others] = [sheet.rows.slice(0, ROWS_SHOWN), sheet.rows.slice(ROWS_SHOWN)];
  const isTotalled = (name) => name in sheet.totals;
  const isMoney = (name) => isTotalled(name) && (sheet.totals[name].includes(".") || sheet.rows.some((row) => String(row[sheet.columns.indexOf(name)]).includes(".")));
  const rest = sheet.columns.map((name, n) => (isTotalled(name) ? sum(others.map((row) => row[n])) : n ? null : plural(others.length, "other row")));
  const key = sheet.columns.findLast(isTotalled) ?? sheet.amounts.find((name) => name === "requirement") ?? sheet.amounts[0];
  const columns = sheet.columns.map((name, n) => {
    const format = isMoney(name) ? money : (value) => money(String(value).replace(/\.00$/, ""));
    if (isTotalled(name)) return amount(name, { value: (row) => row[n], format, key: name === key });
    return sheet.amounts.includes(name) ? number(capital(name), (row) => row[n] !== null && money(row[n]), { key: name === key }) : text(capital(name), (row) => row[n]);
  });
  return table("sheet", columns, others.length ? [...shown, rest] : shown, { keepsAll: true, total: Object.keys(sheet.totals).length > 0 && "Total" });
}

export function reportPage(house, { sheet }, place) {
  const title = h("h1", null, place.report, sheet && [` ${sheet.title} `, soft(sheet.date)]);
  return { lead: [section("report", null, null, trail(place), title, sheet && [
    h("p", { class: "controls" }, h("button", { "data-save": "csv" }, "Save as CSV"), h("button", { "data-save": "html" }, "Save a page to print")),
    sheet.rows.length ? h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": sheet.title }, sheetTable(sheet)) : h("p", { id: "sheet", class: "soft" }, "Nothing to report."),
  ])] };
}

document.addEventListener("click", ({ target }) => {
  const [format, place] = [target.dataset?.save, new URLSearchParams(location.hash.slice(1))];
  if (format) download("report", { member: place.get("member"), code: place.get("report"), format }, `${place.get("report")}.${format}`);
});

// Each member's worst scenario; on a member's page, all of its scenarios.
export function stressSection(stress, member) {
  if (!stress?.at) return null;
  const ranked = stress.members.filter((row) => !member || row.members[0] === member).sort((a, b) => b.shortfall - a.shortfall || b.loss - a.loss);
  const rows = member ? ranked : ranked.filter((row, n) => n === ranked.findIndex((other) => other.members[0] === row.members[0])).slice(0, 10);
  const worst = member ? [] : stress.worst.map((row, n) => h("p", { class: "late" },
    `▲ Worst of ${n ? "two defaults" : "one default"}: ${row.members.join(", ")} in ${named(row)}, short $${money(row.shortfall)}`));
  return rows.length > 0 && section("stress", `Stress test at ${clock(stress.at)}`, "half", worst, table("stress", [
    ...(member ? [] : [text("Member", (row) => link({ member: row.members[0] }, row.members[0]))]), text(member ? "Scenario" : "Worst scenario", named),
    number("Loss", (row) => money(row.loss)), number("Shortfall", (row) => ifAny(money)(row.shortfall), { key: true }),
  ], rows));
}
