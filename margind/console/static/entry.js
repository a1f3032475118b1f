// Entering an action or a request: its form, its effect on a copy, a confirmation, and then its outcome.
import { get, pause, post } from "./api.js";
import { $, h, here, show } from "./dom.js";
import { sentence } from "./events.js";
import { stillOpen } from "./house.js";
import { suggest, suggestAccounts } from "./suggestions.js";
import { amount, ifAny, table, text } from "./tables.js";
import { capital, clock, less, money, plural, signed, sum } from "./words.js";

const EVERYONE = "\tall";  // no member has a tab in its name
const LISTED = 12;
const TITLES = { unscheduled_cycle: "Run an unscheduled cycle", advance_call: "Make an advance call", waiver: "Waive a delay", resign: "Note a resignation" };
const HINTS = { prices: "One to a line, like SXFU22 = 1175.5", settings: "One to a line, like call_minutes = 45" };
const form = $("action").querySelector("form");

// `tried` is what the effect that is shown was worked out for. `turn` rises whenever an answer on its way is no longer wanted.
let forms = [], me, house, entryId, tried, turn = 0;

export const canEnter = (type) => forms.some((one) => one.type === type);
const chosenForm = () => forms.find((one) => one.type === $("entry-type").value);

export async function loadForms(caller) {
  [me, forms] = [caller, await get("forms")];
  $("act").textContent = $("action-title").textContent = me.role === "operator" ? "Operator action" : "Enter a request";
}

export function offerEntry(latest) {
  house = latest;
  $("act").hidden = !house.now || !forms.length;
}

function control({ name, kind, required, choices }) {
  const common = { name, required: required && "", autocomplete: "off" };
  const options = (values) => values.map((value) => h("option", { value }, value));
  if (name === "member" || (name.endsWith("_member") && me.role !== "member")) {
    const everyone = name === "member" && !required && h("option", { value: EVERYONE }, "All members");
    return h("select", { ...common, required: (required || name === "member") && "" }, h("option", { value: "" }), options(house.members.map((row) => row.member).sort()), everyone);
  }
  if (kind === "choice") return h("select", common, h("option", { value: "" }), options(choices));
  if (kind in HINTS) return h("textarea", { ...common, rows: 3, placeholder: HINTS[kind] });
  const list = name === "account" ? "accounts" : /instrument$|asset$/.test(name) ? "instruments" : name.endsWith("_id") && "references";
  return h("input", { ...common, type: { number: "number", date: "date", flag: "checkbox" }[kind], step: kind === "number" && "any", list, maxlength: 1000 });
}

function showFields(values) {
  const { description = "", fields = [] } = chosenForm() ?? {};
  $("entry-description").textContent = description;
  $("entry-fields").replaceChildren(...fields.map((field) => h("label", { class: field.kind },
    h("span", null, capital(field.name), !field.required && field.kind !== "flag" && field.name !== "member" && h("span", { class: "soft" }, " (optional)")), control(field))));
  for (const [name, value] of Object.entries(values)) if (value && $("entry").elements[name]) $("entry").elements[name].value = value;
  suggestReferences();
}

function suggestReferences() {
  const { elements } = $("entry");
  const member = elements.member?.value === EVERYONE ? "" : elements.member?.value;
  const recent = async (type) => (await get("events", { member: member || undefined, type, limit: 200 })).items;
  const ids = (events) => events.map((event) => event.id);
  if (member && elements.account) suggestAccounts(member);
  suggest("references", elements.break_id ? recent(["reconciliation_break", "break_cleared"]).then(stillOpen).then(ids)
    : member && elements.obligation_id ? recent(["margin_call", "settlement_instruction"]).then(ids)
    : member && elements.delivery_id ? recent("delivery_failed").then((events) => [...new Set(events.map((event) => event.delivery_id))])
    : member && elements.notice_id ? recent("position_change").then((events) => events.filter((one) => one.cause === "exercise").map((one) => one.reference)) : []);
}

function pairsOf(name, lines) {
  return Object.fromEntries(lines.split("\n").filter((line) => line.trim()).map((line) => {
    const [, key, value] = line.match(/^\s*(.+?)\s*=\s*(.+?)\s*$/) ?? [];
    if (!key) throw new Error(`${name}: "${line.trim()}" is not a name, an equals sign and a value`);
    try {
      return [key, JSON.parse(value)];
    } catch {
      return [key, value];
    }
  }));
}

function entered() {
  const valueOf = ({ name, kind }, input) => (kind === "flag" ? input.checked : kind in HINTS ? pairsOf(name, input.value) : input.value);
  const pairs = chosenForm().fields.map((field) => [field.name, valueOf(field, $("entry").elements[field.name])]);
  return { ...Object.fromEntries(pairs.filter(([, value]) => value && value !== EVERYONE)), type: chosenForm().type, id: entryId };
}

function eventLines(events) {
  return [events.slice(0, LISTED).map((event) => h("p", null, event.member && h("b", null, `${event.member} `), event.type === "rejection" ? h("span", { class: "bad" }, event.reason) : sentence(event))),
    events.length > LISTED && h("p", { class: "soft" }, `And ${plural(events.length - LISTED, "more event")}.`)];
}

const callsIn = (events) => events.filter((event) => event.type === "margin_call");
const callWords = (calls) => `${plural(calls.length, "call")} for $${money(sum(calls.map((call) => call.amount)))}`;

function effectOf({ events, statements, changes, is_partial: isPartial }) {
  if (events.some((event) => event.type === "rejection")) return [h("h3", { class: "bad" }, "× It would be refused"), eventLines(events)];
  const moved = (name, of = (figures) => figures.totals[name]) => amount(name, { value: (row) => less(of(row.after), of(row.before)), format: ifAny(signed), key: name === "owes" });
  const issued = [callsIn(events).length > 0 && callWords(callsIn(events)), statements > 0 && plural(statements, "statement")].filter(Boolean);
  return [
    h("h3", { class: callsIn(events).length > 0 && "bad" }, issued.length ? `It would issue ${issued.join(", and ")}` : "What it would do"), eventLines(events),
    changes.length > 0 && table("changes", [text("Change for", (row) => row.member), moved("requirement"), moved("collateral"), moved("call"), moved("owes", (figures) => figures.owes.total)],
      changes, { total: changes.length > 1 && "All" }),
    isPartial && h("p", { class: "late" }, "It passes its checks. What it moves between members is decided by the house step, and shown afterwards."),
    !isPartial && !events.length && !changes.length && !statements && h("p", null, "It would be accepted, and change no member's figures now."),
    h("p", { class: "soft" }, `Tried on a copy at ${clock(house.now, 8)}. Nothing has been sent.`),
  ];
}

function setStage(stage, confirmation = "Confirm") {
  $("entry").disabled = stage === "sent";
  $("preview").hidden = stage !== "editing";
  $("confirm").hidden = stage !== "tried";
  $("confirm").textContent = confirmation;
  $("action-cancel").textContent = stage === "sent" ? "Close" : "Cancel";
}

function edit() {
  turn++;
  show($("effect"));
  setStage("editing");
}

function open({ type = "", ...values }) {
  entryId = [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const option = (one) => h("option", { value: one.type }, TITLES[one.type] ?? capital(one.type));
  const group = (route, label) => forms.some((one) => one.route === route) && h("optgroup", { label }, forms.filter((one) => one.route === route).map(option));
  show($("entry-type"), h("option", { value: "" }), group("actions", "Operators' actions"), group("requests", "A member's requests"));
  $("entry-type").value = type;
  edit();
  showFields(values);
  $("action").showModal();
}

const whereWeAre = () => ({ member: $("entry").elements.member?.value || me.member || here().member, account: here().account });
const fault = (error) => h("p", { class: "bad" }, `× ${error.message}`);

$("act").onclick = () => open({});
$("action-cancel").onclick = () => $("action").close();
$("action").onclose = () => {
  edit();
  $("entry-fields").replaceChildren();
};
$("entry-type").onchange = () => showFields(whereWeAre());
form.oninput = edit;
form.onchange = ({ target }) => target.name === "member" && suggestReferences();
document.addEventListener("click", ({ target }) => target.dataset?.enter && open(JSON.parse(target.dataset.enter)));

// The Enter key only ever shows the effect. Confirming takes its own button.
form.onsubmit = async (event) => {
  event.preventDefault();
  const own = ++turn;
  show($("effect"), h("p", { class: "soft" }, "Trying it on a copy…"));
  try {
    const effect = await post(`${chosenForm().route}/preview`, (tried = entered()));
    if (own !== turn) return;
    show($("effect"), effectOf(effect));
    const calls = callsIn(effect.events);
    if (!effect.events.some((one) => one.type === "rejection")) setStage("tried", calls.length ? `Confirm ${callWords(calls)}` : "Confirm");
  } catch (error) {
    if (own === turn) show($("effect"), fault(error));
  }
};

$("confirm").onclick = async () => {
  const own = ++turn;
  setStage("sent");
  $("action-cancel").focus();
  show($("effect"), h("p", { class: "soft" }, "Sending it…"));
  try {
    await follow(await post(chosenForm().route, tried), own);
  } catch (error) {
    show($("effect"), fault(error));
    setStage("tried", "Send it again");
  }
};

// A request that waits can still be refused, and other engines may answer later, so it is followed while the dialog is open.
async function follow({ id, member }, own) {
  const heads = { pending: ["soft", "… Sent, and not yet carried out"], queued: ["late", "… Accepted, and waiting for its time"],
    applied: ["good", "● Done"], refused: ["bad", "× Refused"] };
  for (; own === turn; await pause(700)) {
    const { status, events } = await get("outcome", { id, member }).catch(() => ({ status: "pending", events: [] }));
    if (own === turn) show($("effect"), h("h3", { id: "fate", class: heads[status][0] }, heads[status][1]), eventLines(events));
  }
}
