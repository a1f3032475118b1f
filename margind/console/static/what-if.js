import { get, post } from "./api.js";
import { h, show, table } from "./dom.js";
import { capital, difference, money, signed } from "./words.js";

const $ = (id) => document.getElementById(id);
const field = (label, name, attributes) => h("label", null, `${label} `, h("input", { name, required: "", autocomplete: "off", ...attributes }));
const choice = (label, name, ...words) => h("label", null, `${label} `, h("select", { name }, words.map((word) => h("option", null, word))));
const number = { type: "number", step: "any" };

const ROWS = {
  trades: () => [h("b", null, "Trade"), field("Account", "account", { list: "accounts", size: 12, value: place.account }),
    choice("Side", "side", "buy", "sell"), field("Contracts", "quantity", { type: "number", min: 1 }),
    field("Instrument", "instrument", { list: "instruments" }), field("Price", "price", { ...number, required: false, placeholder: "the mark" }),
    choice("Effect", "effect", "open", "close")],
  shocks: () => [h("b", null, "Shock"), field("Commodity, asset class or instrument", "target", { value: place.commodity }),
    field("Price, %", "price", { ...number, value: 0 }), field("Volatility, points", "volatility", { ...number, value: 0 })],
  pledges: () => [h("b", null, "Pledge"), field("Asset", "asset", { value: "CAD", list: "instruments" }),
    field("Quantity, negative to withdraw", "quantity", number)],
};

let place = {};

export function offerWhatIf(newPlace) {
  if (newPlace.member !== place.member) for (const id of ["rows", "outcome"]) $(id).replaceChildren();
  place = newPlace;
  $("what-if").hidden = !place.member;
}

function question() {
  const asked = { member: place.member, trades: [], shocks: [], pledges: [], rulebook: $("question").rulebook.value || null };
  for (const row of $("rows").children) {
    const filled = [...row.elements].filter((input) => input.name && input.value);
    asked[row.name].push(Object.fromEntries(filled.map(({ name, value, type }) => [name, row.name === "shocks" && type === "number" ? value / 100 : value])));
  }
  return asked;
}

function outcome({ before, after, margin_changes: changes }) {
  const moved = Object.entries(changes).slice(0, 6).map(([name, change]) => `${name} ${signed(change)}`);
  return [
    table("outcome-table", [
      ["Figure", (name) => (name === "call" ? "Call if the cycle ran" : capital(name))], ["Now", (name) => money(before[name]), "amount"],
      ["Then", (name) => money(after[name]), "amount"],
      ["Change", (name) => before[name] !== after[name] && signed(difference(after[name], before[name])), "amount"],
    ], Object.keys(before), { rowClass: (name) => ["requirement", "call"].includes(name) && "total" }),
    moved.length > 0 && h("p", { class: "soft" }, `Margin and option value by commodity: ${moved.join(" · ")}`),
  ];
}

$("question").addEventListener("click", async ({ target }) => {
  if (target.dataset.remove) {
    target.parentNode.remove();
    $("question").querySelector("[data-add]").focus();
  } else if (target.dataset.add) {
    const row = h("fieldset", { name: target.dataset.add }, ROWS[target.dataset.add](), h("button", { type: "button", "data-remove": 1 }, "Remove"));
    $("rows").append(row);
    row.elements[0].focus();
    show($("accounts"), (await get("accounts", { member: place.member, limit: 500 })).items.map(({ account }) => h("option", { value: account })));
  }
});

$("question").addEventListener("input", async ({ target }) => {
  if (target.list !== $("instruments")) return;
  show($("instruments"), (await get("instruments", { search: target.value, limit: 20 })).items.map((value) => h("option", { value })));
});

$("question").addEventListener("submit", async (event) => {
  event.preventDefault();
  show($("outcome"), await post("what-if", question()).then(outcome, (error) => h("p", { class: "bad" }, `× ${error.message}`)));
});
