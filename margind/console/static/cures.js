// What avoids a member's call. A button carries its own question, so a click tries what was shown even as the figures move.
import { h, section, soft } from "./dom.js";
import { canEnter } from "./entry.js";
import { number, table, text } from "./tables.js";
import { clock, cycleName, isZero, money, plural } from "./words.js";

const DEPOSITS_SHOWN = 3;
const plain = (quantity) => money(quantity.replace(/\.00$/, ""));
const tryIt = (cure, words) => h("button", { type: "button", "data-what-if": JSON.stringify(cure.what_if), "aria-label": `Try in what-if: ${words}` }, "Try it");

function depositsTable(id, deposits, member) {
  const enter = ({ asset, quantity }) => canEnter("deposit") && h("button",
    { type: "button", "data-enter": JSON.stringify({ type: "deposit", member, asset, quantity }), "aria-label": `Deposit ${asset}` }, "Deposit");
  return table(id, [
    text("Any one deposit", (row) => row.asset), number("Quantity", (row) => plain(row.quantity), { key: true }), number("Ties up", (row) => money(row.market_value)),
    text("Next", (row) => [tryIt(row, row.asset), " ", enter(row)], "buttons"),
  ], deposits);
}

function tradesTable(cures) {
  const words = ({ side, quantity, instrument, account }) => `${side === "buy" ? "Buy" : "Sell"} ${money(quantity)} ${instrument} in ${account}`;
  return table("trade-cures", [
    text("Trades, at the marks", (row) => row.trades.map((trade) => h("div", null, words(trade)))),
    number("Call left", (row) => (isZero(row.call) ? h("b", { class: "good" }, "none") : money(row.call)), { key: true }),
    text("Next", (row) => tryIt(row, row.trades.map(words).join(", ")), "buttons"),
  ], cures);
}

export function curePanel(cures, next) {
  if (!cures) return section("cure", "What avoids this call", "half", soft("Working it out…"));
  if (isZero(cures.call) && isZero(cures.open_calls)) {
    return section("cure", "What avoids this call", "half", h("p", { id: "no-cure" }, cures.cycle === "close"
      ? "No cycle is left today. At these prices the close settles the loss in cash, and asks for no more margin."
      : `Nothing more is needed: at these prices ${cycleName(cures.cycle)} makes no call.`));
  }
  const aims = [!isZero(cures.open_calls) && `cover $${money(cures.open_calls)} of open calls`,
    !isZero(cures.call) && `avoid $${money(cures.call)} ${cures.cycle === "close" ? "of margin in the close's instruction" : `being ${next.is_deferred ? "deferred" : "called"} ${next.cycle === "09:30" ? `at ${clock(next.at)} and` : "by"} ${clock(cures.cycle_at)}`}`];
  // The cheapest of each haircut is shown, since three bills of one haircut are hardly a choice.
  const haircutOf = (one) => (one.value / one.market_value).toFixed(3);
  const shown = cures.deposits.filter((one, n) => n === cures.deposits.findIndex((other) => haircutOf(other) === haircutOf(one))).slice(0, DEPOSITS_SHOWN);
  const [more, cash] = [cures.deposits.filter((one) => !shown.includes(one)), cures.ruled_out.find((one) => one.asset === "CAD")];
  const others = cures.ruled_out.filter((one) => one !== cash);
  return section("cure", isZero(cures.call) ? "What covers its calls" : "What avoids this call", "half",
    h("p", { class: "soft" }, `To ${aims.filter(Boolean).join(" and ")}. Confirmed by the engine at the prices of `, h("span", { id: "cure-time" }, clock(cures.at, 8)), isZero(cures.call) ? "." : "; a further move needs more."),
    cash && h("p", { id: "no-cash", class: "late" }, `× $${money(cash.quantity)} of cash would not do: ${cash.reason}.`),
    cures.deposits.length > 0 && depositsTable("deposit-cures", shown, cures.member),
    more.length + others.length > 0 && h("details", { id: "more-assets" }, h("summary", null, plural(more.length + others.length, "other asset")),
      more.length > 0 && depositsTable("more-deposits", more, cures.member), others.map((one) => h("p", { class: "soft" }, `× ${one.asset}: ${one.reason}.`)),
      cures.untried_assets > 0 && h("p", { class: "soft" }, `${plural(cures.untried_assets, "asset")} with no smaller haircut went untried.`)),
    cures.trades.length > 0 && [tradesTable(cures.trades), !isZero(cures.open_calls) && h("p", { class: "soft" }, "A trade covers no call that is open already.")]);
}
