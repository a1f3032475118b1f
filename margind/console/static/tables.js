// Tables. A total is always worked out here from the rows that are shown, in whole cents, so it cannot differ from them.
import { h } from "./dom.js";
import { capital, isZero, money, sum } from "./words.js";

// A column has a `head`, and a `cell` for each row. One with a `value` is added up. On a phone a row starts with its `key` column.
export const text = (head, cell, kind) => ({ head, cell, kind });
export const number = (head, cell, options) => ({ head, cell, kind: "amount", ...options });

export function amount(name, { head = capital(name), format = money, value = (row) => row[name], ...options } = {}) {
  const cell = (row) => (value(row) === undefined || value(row) === null ? null : format(value(row)));
  return { head, cell, value, format, kind: "amount", ...options };
}

export const ifAny = (format) => (value) => (isZero(value) ? null : format(value));

function cellOf(column, content, place, count) {
  const label = column.kind === "amount" && place > 0 && count > 2 && column.head;
  return h("td", { class: [column.kind, column.key && "key"].filter(Boolean).join(" ") || null, "data-label": label }, content);
}

// Unless the table `keepsAll`, an amount that no row has gets no column.
export function table(id, offered, rows, { total, keepsAll, rowClass = () => null } = {}) {
  const columns = offered.filter((column) => keepsAll || column.key || column.kind !== "amount" || rows.some((row) => column.cell(row)));
  const line = (contentOf, kind) => h("tr", { class: kind }, columns.map((column, n) => cellOf(column, contentOf(column, n), n, columns.length)));
  const totalOf = (column, n) => (n === 0 ? total : column.value && (column.format(sum(rows.map(column.value))) ?? (column.key && "0.00")));
  return h("table", { id, class: columns.length > 2 && "stacks" },
    h("thead", null, h("tr", null, columns.map(({ head, kind }) => h("th", { class: kind, scope: "col" }, head)))),
    h("tbody", null, rows.map((row) => line((column) => column.cell(row), rowClass(row)))),
    total && h("tfoot", null, line(totalOf)));
}

// Lines of [words, amount] and their sum. A line of zero is left out.
export function sumTable(id, heads, lines, total, format = money) {
  const columns = [text(heads[0], (line) => line[0]), amount("amount", { head: heads[1], value: (line) => line[1], format, key: true })];
  return table(id, columns, lines.filter((line) => !isZero(line[1])), { total });
}
