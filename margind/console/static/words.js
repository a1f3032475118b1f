// Amounts and times as people read them. Money stays a string, so no cent is lost to a float.

export const money = (text) => String(text).replace("-", "−").replace(/\d(?=(\d{3})+(\.|$))(?<!\.\d*)/g, "$&,");
export const signed = (text) => (Number(text) > 0 ? "+" : "") + money(text);
export const percent = (fraction, digits = 0) => `${(100 * fraction).toFixed(digits)}%`;
export const short = (amount) =>
  (amount < 0 ? "−$" : "$") + Math.abs(amount).toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 });
export const spaced = (name) => name.replaceAll("_", " ");
export const capital = (name) => name[0].toUpperCase() + spaced(name).slice(1);

function centsOf(text) {
  const [, minus, whole, fraction = ""] = String(text ?? 0).match(/^(-?)(\d+)(?:\.(\d*))?$/);
  return BigInt(minus + whole + fraction.padEnd(2, "0").slice(0, 2));
}

function dollarsOf(cents) {
  const digits = String(cents < 0 ? -cents : cents).padStart(3, "0");
  return `${cents < 0 ? "-" : ""}${digits.slice(0, -2)}.${digits.slice(-2)}`;
}

export const sum = (amounts) => dollarsOf(amounts.reduce((total, one) => total + centsOf(one), 0n));
export const less = (amount, ...others) => dollarsOf(centsOf(amount) - centsOf(sum(others)));
export const isZero = (text) => !Number(text);
export const change = (fraction, digits = 1) => `${fraction > 0 ? "+" : fraction < 0 ? "−" : ""}${percent(Math.abs(fraction), digits)}`;
export const plural = (count, word) => `${money(count)} ${word}${count === 1 ? "" : "s"}`;

const inToronto = (locale, options) => new Intl.DateTimeFormat(locale, { timeZone: "America/Toronto", ...options });
const [TIME, DAY] = [inToronto("en-GB", { timeStyle: "medium" }), inToronto("sv-SE", { dateStyle: "short" })];
let today;

export const dayOf = (moment) => DAY.format(new Date(moment));
export const setToday = (now) => (today = now && dayOf(now));
export const timeOf = (moment, length = 5) => TIME.format(new Date(moment)).slice(0, length);
// A time has its date unless that is the house's today.
export const clock = (moment, length = 5) => `${dayOf(moment) === today ? "" : `${dayOf(moment)} `}${timeOf(moment, length)}`;
export const cycleName = (cycle) => (cycle === "close" ? "the close" : cycle === "unscheduled" ? "an unscheduled cycle" : `the ${cycle} cycle`);

export function countdown(now, moment) {
  const seconds = Math.max(Math.ceil((Date.parse(moment) - Date.parse(now)) / 1000), 0);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

const CAUSES = {
  carried: "Where it stood at the last cycle",
  margin: "margin and option value",
  loss: "futures losses and premiums",
  collateral: "Change in collateral",
  difference_fund: "Change in the difference fund",
  unpaid_settlement: "Change in unpaid settlement",
  other: "Other commodities, floors and ratios",
  clearing_fund: "Deficit in the clearing fund",
  not_called: "Called already, or not due at this cycle",
};
export const cause = (driver) => (driver.commodity ? `${driver.commodity}: ` : "") + (CAUSES[driver.cause] ?? capital(driver.cause));

const sign = (currency) => (currency === "USD" ? "US$" : "$");
const pays = (amount, currency) => Number(amount) !== 0 && `${amount > 0 ? "pays" : "receives"} ${sign(currency)}${money(amount.replace("-", ""))}`;
const listed = (...parts) => parts.filter(Boolean).join(", ");
const delivery = (e) =>
  listed(Number(e.quantity) && `${e.quantity > 0 ? "takes" : "delivers"} ${money(Math.abs(e.quantity))} ${e.asset}`, pays(e.amount)) || "nothing, net";

const AFTER_THE_TRADE = {
  position_change: (e) => ["↔", "", `${capital(e.cause)} in ${e.account}: ${e.instrument} ` +
    listed(e.long && `${signed(e.long)} long`, e.short && `${signed(e.short)} short`, pays(e.cash_flow, e.currency))],
  cash_entry: (e) => ["$", "", `${capital(e.cause)} in ${e.account}: ${pays(e.cash_flow, e.currency)}`],
  novation: (e) => ["+", "", `${capital(e.side)} of ${money(e.quantity)} ${e.instrument}, ${e.settlement_date}${e.end_date ? ` to ${e.end_date}` : ""}`],
  deal_transferred: (e) => ["↔", "", `${capital(e.cause)} in ${e.account}: ${e.trade_id}, which on ${e.due} ${delivery(e)}`],
  delivery_instruction: (e) => ["→", "soft", `${capital(e.cycle)} instruction: ${delivery(e)}`],
  delivery_settled: (e) => ["●", "good", `Settled: ${delivery(e)}`],
};
export const POST_TRADE = Object.keys(AFTER_THE_TRADE);

// For each type of event: a symbol, so that colour is never the only sign; a tone; and its words.
const EVENTS = {
  margin_warning: (e) => e.level > e.previous_level
    ? ["▲", "late", `Warning: requirement reached ${percent(e.level)} of collateral`]
    : ["▽", "soft", `Eased below ${percent(e.previous_level)} of collateral`],
  margin_call: (e) => ["▼", "bad", `${capital(e.kind)} call of $${money(e.amount)}, due ${clock(e.due)}`],
  call_deferred: (e) => ["▽", "late", `Call of $${money(e.amount)} deferred`],
  call_overdue: () => ["!", "late", "Call overdue"],
  call_covered: () => ["●", "good", "Call covered"],
  rescheduled: (e) => ["→", "soft", `Now due ${clock(e.due)}`],
  fine: (e) => ["◆", "late", `Fine of $${money(e.amount)} (${spaced(e.reason)})`],
  fine_reversed: (e) => ["◇", "good", `Fine of $${money(e.amount)} reversed`],
  non_conforming: (e) => ["■", "bad", `Non-conforming (${spaced(e.reason)})`],
  reinstated: () => ["□", "good", "Reinstated"],
  settlement_instruction: (e) => ["$", "", `${Number(e.amount) > 0 ? "Pays" : "Receives"} ${sign(e.currency)}${money(e.amount.replace("-", ""))} by ${clock(e.due)}`],
  request_queued: (e) => ["…", "soft", `Request ${e.event_id} waits until ${clock(e.effective)}`],
  awaiting_match: (e) => ["…", "soft", `${e.event_id} waits for the other side of ${e.match}, until ${clock(e.until)}`],
  delivery_failed: (e) => ["!", "late", `Failed: ${delivery(e)}`],
  invoice: (e) => ["$", "", `Invoice of $${money(e.amount)} for ${e.month}`],
  clearing_fund_statement: (e) => ["$", "", `Clearing fund contribution of $${money(e.contribution)}`],
  price_alert: (e) => ["!", "late", `${e.instrument} at ${e.price}, with the mark at ${e.mark}: ${spaced(e.reason)}`],
  rules_amended: (e) => ["✎", "", `Amendment ${e.event_id} is in force: ${e.rulebook}, revision ${e.revision}`],
  reconciliation_break: (e) => ["≠", "bad", `Break in ${e.instrument || "cash"} (${spaced(e.cause)}): ` +
    listed(e.open_quantity && `${signed(e.open_quantity)} ${e.kind === "contracts" ? "contracts" : "to deliver"}`, `${sign(e.currency)}${money(e.open_amount)} in suspense`,
      ...e.events.slice(0, 3).map((side) => `${side.member}'s ${side.event_id || spaced(side.cause)}`))],
  break_cleared: (e) => ["=", "good", `Cleared: ${e.break_id}`],
  unpaid_call: (e) => ["!", "bad", `${capital(e.kind)} call unpaid: $${money(e.uncovered)}`],
  suspended: () => ["■", "bad", "Suspended"],
  default_loss: (e) => ["■", "bad", `Loss of $${money(e.loss)} allocated: ` + listed(...["own_collateral", "own_deposit", "house_stake", "other_deposits", "uncovered"]
    .map((layer) => Number(e[layer]) && `${spaced(layer)} $${money(e[layer])}`))],
  loss_share: (e) => ["◆", "bad", `$${money(e.amount)} of its clearing fund deposit paid for ${e.defaulter}'s default`],
  deposit_returned: () => ["□", "good", "Clearing fund deposit returned; it has left"],
  incident: (e) => ["!", "bad", `Incident in ${e.step}, ${e.effect}: ${e.cause}${e.source ? ` (${e.source})` : ""}`],
  rejection: (e) => ["×", "late", `${e.event_id ? `${e.event_id}: ` : ""}${e.reason} (${e.source})`],
};
const ACTIONS = ["unscheduled_cycle", "advance_call", "waiver", "declare_non_conforming", "reinstate",
  "cash_adjustment", "buy_in", "contract_adjustment", "corporate_action", "final_price", "price_override",
  "amend_rules", "instrument_correction", "account_correction", "position_correction", "holding_correction", "clear_break",
  "suspend", "port_account", "close_out", "allocate_loss", "resign"];
export const NEWS = [...Object.keys(EVENTS).filter((type) => !["rejection", "price_alert"].includes(type)), ...ACTIONS];
export const describe = (event) => (EVENTS[event.type] ?? AFTER_THE_TRADE[event.type])?.(event) ?? ["✎", "", `${capital(event.type)}, by ${event.by ?? "an operator"}: ${event.reason ?? ""}`];
