// The tables that lead from a member's requirement down to an account's commodities, for now or for an earlier cycle.
import { h, link, pager, section, soft } from "./dom.js";
import { amount, ifAny, number, sumTable, table, text } from "./tables.js";
import { capital, isZero, less, money, plural, spaced } from "./words.js";

export const ACCOUNTS = 10;
export const BESIDES_ACCOUNTS = ["difference_fund", "unsettled_loss", "unpaid_settlement"];

// An account's requirement cannot be below zero, and offsets no other's.
const floorOf = (row) => (row.initial_margin === undefined ? undefined : less(row.requirement, row.initial_margin, row.variation_margin));

export function requirementPanel(totals, accounts, place) {
  const others = accounts.total - accounts.items.length;
  const rows = [
    ...accounts.items, ...(others ? [{ ...accounts.rest, label: plural(others, "other account") }] : []),
    ...BESIDES_ACCOUNTS.filter((name) => !isZero(totals[name])).map((name) => ({ label: capital(name), requirement: totals[name] })),
  ];
  return section("requirement", "The requirement", null, table("accounts-table", [
    text("Account", (row) => row.label ?? [link({ member: place.member, account: row.account }, row.account), " ", soft(spaced(row.type))]),
    amount("initial_margin"), amount("variation_margin"), amount("floor", { head: "Raised to zero", value: floorOf, format: ifAny(money) }),
    amount("requirement", { key: true }), number("Loss today", (row) => ifAny(money)(row.loss)),
  ], rows, { total: "Requirement" }), pager(accounts, place, ACCOUNTS));
}

export function commoditiesPanel(account, commodities, place, chosen) {
  const fromTheRatio = less(account.initial_margin, account.wrong_way, ...commodities.map((row) => row.initial_margin));
  const extras = [["The member's effective ratio", fromTheRatio], ["Wrong-way puts, at their strike", account.wrong_way]];
  const rows = [...commodities, ...extras.filter((line) => !isZero(line[1])).map(([label, margin]) => ({ label, initial_margin: margin }))];
  const raised = (row) => (row.label ? undefined : less(row.initial_margin, row.scanning_risk, row.spread_charge, less("0", row.offset_credit)));
  const name = (row) => (place.day ? row.commodity : link({ member: place.member, account: place.account, commodity: row.commodity }, row.commodity));
  return [
    section("account", "The account's requirement", null, sumTable("account", ["Part", "Amount"], [
      ["Initial margin", account.initial_margin], ["Variation margin: the value of its options, and marks on bonds", account.variation_margin],
      ["Raised to zero", floorOf(account)],
    ], "Requirement")),
    rows.length > 0 && section("commodities", "Initial margin, by commodity", null, table("commodities", [
      text("Commodity", (row) => row.label ?? name(row)), amount("scanning_risk"), amount("spread_charge", { format: ifAny(money) }),
      amount("offset_credit", { value: (row) => row.offset_credit && less("0", row.offset_credit), format: ifAny(money) }),
      amount("raised", { head: "Raised to the short option minimum", value: raised, format: ifAny(money) }), amount("initial_margin", { key: true }),
    ], rows, { total: "Initial margin", rowClass: (row) => chosen && row.commodity === chosen && "chosen" })),
    rows.length === 0 && section("commodities", null, null, h("p", { class: "soft" }, "It has no positions.")),
  ];
}
