// What a member owes, and by when.
import { h, section } from "./dom.js";
import { memberLink } from "./events.js";
import { number, sumTable, table, text } from "./tables.js";
import { capital, clock, countdown, isZero, less, money } from "./words.js";

function ladder(now, obligation) {
  const next = obligation.ladder.findIndex((step) => Date.parse(step.until) >= Date.parse(now));
  const steps = obligation.ladder.map((step, n) => h("li", { class: next < 0 || n < next ? "passed" : n === next && "next" },
    `${n === 0 ? "due" : Number(step.fine) ? `$${money(step.fine).replace(".00", "")} by` : "no fine by"} ${clock(step.until)}`,
    n === next && ` in ${countdown(now, step.until)}`));
  const end = obligation.escalates && h("li", { class: next < 0 && "next bad" }, next < 0 ? "■ non-conforming" : "then non-conforming");
  return h("ol", { class: "ladder" }, next < 0 ? steps[0] : steps, end, obligation.waived && h("li", null, "waived"));
}

export const obligationsTable = (now, rows, withMember) => table("obligations", [
  ...(withMember ? [text("Member", memberLink)] : []),
  text("Kind", (row) => capital(row.kind), "whole"),
  number("Uncovered", (row) => (row.currency === "USD" ? "US$" : "") + money(row.uncovered), { key: true }),
  text("Fine ladder", (row) => ladder(now, row), "story"),
], rows);

// From a close until its instruction is paid, the requirement is more than the closing statement's.
function theClose(summary, closing) {
  if (closing?.cycle !== "close" || isZero(summary.unpaid_settlement)) return null;
  const since = less(summary.requirement, closing.requirement, summary.unpaid_settlement, `-${closing.unpaid_settlement}`);
  return section("close", `The close of ${closing.ts.slice(0, 10)}`, "half",
    sumTable("close", ["Part", "Amount"], [
      ["Requirement on the closing statement", closing.requirement],
      ["Losses and premiums, instructed at the close and unpaid", less(summary.unpaid_settlement, closing.unpaid_settlement)],
      ["The next day's option values and interest, and any prices and trades since", since],
    ], "Requirement now"),
    h("p", { class: "soft" }, "At the close the day's loss leaves the statement and becomes a payment. It is required here until it is paid, so nothing has recovered."));
}

export function debtPanels(now, summary, obligations, closing) {
  const { owes } = summary;
  if (!obligations.length && isZero(owes.total)) return [];
  const close = theClose(summary, closing);
  const lines = [["Open margin calls", owes.calls], ["Settlement instructions", owes.instructions], ["Securities received or bought in", owes.securities],
    ["Clearing fund calls", owes.clearing_fund], ["The same loss, asked for by both", less("0", owes.asked_twice)]];
  const hasParts = lines.filter((line) => !isZero(line[1])).length > 1 || !obligations.length;
  return [
    (hasParts || close) && section("owes", "What it owes", close ? "half" : null, sumTable("owes", ["Asked for as", "Amount"], lines, "It owes"),
      !isZero(owes.asked_twice) && h("p", { class: "soft" }, "A call stays open past the close, though the instruction asks for the same loss. Both must be met, ",
        `and $${money(owes.asked_twice)} is then excess collateral that it can ask for back.`)),
    close,
    obligations.length > 0 && section("obligations", "By when", null, obligationsTable(now, obligations, false)),
  ];
}
