// What-if: a form of trades, repos, pledges and shocks, and what the engine makes of them.
import { post } from "./api.js";
import { $, h, show } from "./dom.js";
import { BESIDES_ACCOUNTS } from "./margins.js";
import { suggestAccounts } from "./suggestions.js";
import { amount, ifAny, table, text } from "./tables.js";
import { capital, clock, cycleName, isZero, less, money, signed } from "./words.js";

const field = (label, name, attributes) => h("label", null, h("span", null, label), h("input", { name, required: "", autocomplete: "off", ...attributes }));
const choice = (label, name, ...words) => h("label", null, h("span", null, label), h("select", { name }, words.map((word) => h("option", null, word))));
const number = { type: "number", step: "any" };
const percentage = { ...number, "data-percent": "" };
const account = () => field("Account", "account", { list: "accounts", size: 16, value: place.account });
const price = () => field("Price", "price", { ...number, required: false, placeholder: "the mark" });

const ROWS = {
  trades: () => [account(), choice("Side", "side", "buy", "sell"), field("Contracts or face", "quantity", { type: "number", min: 1 }),
    field("Instrument", "instrument", { list: "instruments" }), price(), choice("Effect", "effect", "open", "close"),
    field("A bond settles", "settlement_date", { type: "date", required: false })],
  repos: () => [account(), choice("Side", "side", "repo", "reverse"), field("Face", "quantity", { type: "number", min: 1 }),
    field("Bond", "instrument", { list: "instruments" }), field("Rate, %", "rate", percentage), price(),
    field("Starts", "start_date", { type: "date", required: false }), field("Ends", "end_date", { type: "date" })],
  pledges: () => [field("Asset", "asset", { value: "CAD", list: "instruments" }), field("Quantity, negative to withdraw", "quantity", number)],
  shocks: () => [field("Commodity, asset class or instrument", "target", { value: place.commodity }),
    field("Price, %", "price", { ...percentage, value: 0 }), field("Volatility, points", "volatility", { ...percentage, value: 0 })],
};

let place = {}, asked = 0;

export function offerWhatIf(newPlace) {
  if (newPlace.member !== place.member) {
    asked++;
    for (const id of ["rows", "outcome"]) $(id).replaceChildren();
  }
  place = newPlace;
  $("what-if").hidden = !place.member;
}

function addRow(kind, values = {}) {
  const row = h("fieldset", { name: kind }, h("legend", null, capital(kind.slice(0, -1))), ROWS[kind](), h("button", { type: "button", "data-remove": 1 }, "Remove"));
  for (const [name, value] of Object.entries(values)) if (row.elements[name] && value !== null) row.elements[name].value = value;
  $("rows").append(row);
  return row;
}

function question() {
  const asking = { member: place.member, trades: [], repos: [], shocks: [], pledges: [], rulebook: $("question").rulebook.value || null };
  for (const row of $("rows").children) {
    const filled = [...row.elements].filter((input) => input.name && input.value);
    asking[row.name].push(Object.fromEntries(filled.map(({ name, value, dataset }) => [name, "percent" in dataset ? value / 100 : value])));
  }
  return asking;
}

function comparison(id, before, after) {
  const parts = ["initial_margin", "variation_margin", ...BESIDES_ACCOUNTS];
  const floor = (totals) => less(totals.requirement, ...parts.map((name) => totals[name]));
  const line = (name) => ({ label: capital(name), before: before[name], after: after[name] });
  const lines = parts.map(line).toSpliced(2, 0, { label: "Accounts raised to zero", before: floor(before), after: floor(after) });
  const columns = [text("Figure", (row) => row.label), amount("before", { head: "Now" }), amount("after", { head: "Then", key: true }),
    amount("change", { value: (row) => less(row.after, row.before), format: ifAny(signed) })];
  return h("div", { class: "pair" },
    table(id, columns, lines.filter((row) => !isZero(row.before) || !isZero(row.after)), { keepsAll: true, total: "Requirement" }),
    table(`${id}-call`, columns, [line("requirement"), line("collateral"), line("shortfall"), { ...line("call"), label: "Call if a cycle ran now" }], { keepsAll: true }));
}

function verdict({ cycle, at, before, after, is_deferred: isDeferred }) {
  const when = cycle === "close" ? "in the close's instruction" : `by ${cycleName(cycle)}${clock(at).length > 5 ? ` of ${at.slice(0, 10)}` : ""}`;
  const what = cycle === "close" ? "Margin" : isDeferred ? "A deferred call" : "A call";
  const words = isZero(after) ? `● No ${cycle === "close" ? "margin" : "call"} ${when}` : `▼ ${what} of $${money(after)} ${when}`;
  return h("p", { id: "verdict", class: `verdict ${isZero(after) ? "good" : "bad"}` }, words, before === after ? ", as without it." : `, in place of ${isZero(before) ? "none" : `$${money(before)}`}.`);
}

function outcome({ before, after, margin_changes: changes, at, next_cycle: next, setbacks, shocks, warnings }) {
  const moved = Object.entries(changes).slice(0, 6).map(([name, change]) => `${name} ${signed(change)}`);
  const named = (request) => capital(request.replace(/s\[(\d+)]/, (_, n) => ` ${+n + 1}`));
  return [
    verdict(next),
    setbacks.map(({ request, reason, until }) => h("p", { class: "late" }, `× ${named(request)} ${until ? "waits" : "is refused"}: ${reason}.`)),
    warnings.map((words) => h("p", { class: "late" }, `▲ ${words}.`)),
    h("p", { class: "soft" }, `Worked out at the prices of ${clock(at, 8)}. `, shocks.map((words) => `${words}. `)),
    comparison("outcome-table", before, after),
    moved.length > 0 && h("p", { class: "soft" }, `Margin and option value by commodity: ${moved.join(" · ")}`),
  ];
}

$("question").addEventListener("click", ({ target }) => {
  if (target.dataset.remove) {
    target.parentNode.remove();
    $("question").querySelector("[data-add]").focus();
  } else if (target.dataset.add) {
    addRow(target.dataset.add).elements[0].focus();
    suggestAccounts(place.member);
  }
});

$("question").addEventListener("submit", async (event) => {
  event.preventDefault();
  const own = ++asked;
  show($("outcome"), h("p", { class: "soft" }, "Working it out…"));
  const answer = await post("what-if", question()).then(outcome, (error) => h("p", { class: "bad" }, `× ${error.message}`));
  if (own === asked) show($("outcome"), answer);
});

document.addEventListener("click", ({ target }) => {
  if (!target.dataset?.whatIf) return;
  const given = JSON.parse(target.dataset.whatIf);
  $("rows").replaceChildren();
  $("question").rulebook.value = "";
  for (const kind of Object.keys(ROWS)) for (const values of given[kind]) addRow(kind, values);
  $("question").requestSubmit();
  $("question").querySelector(".primary").focus({ preventScroll: true });
  $("what-if").scrollIntoView({ block: "start" });
});
