// What only an operator sees: actions, and a replay's controls.
import { get, post } from "./api.js";
import { h } from "./dom.js";

const $ = (id) => document.getElementById(id);
const form = $("action").querySelector("form");
let house, place, actionId;

export function offerControls(latest, latestPlace) {
  [house, place] = [latest, latestPlace];
  $("act").hidden = !house.now;
  $("playback").hidden = house.feed.source !== "replay";
  if ($("playback").hidden) return;
  $("play").textContent = house.feed.playing ? "Pause" : "Play";
  if (![...$("speed").options].some((option) => +option.value === house.feed.speed)) $("speed").append(h("option", null, String(house.feed.speed)));
  if (document.activeElement !== $("speed")) $("speed").value = house.feed.speed;
}

async function fitForm() {
  for (const label of form.querySelectorAll("[data-for]")) label.hidden = label.lastElementChild.disabled = label.dataset.for !== form.type.value;
  form.member.required = form.type.value !== "unscheduled_cycle";
  if (form.type.value !== "waiver" || !form.member.value) return;
  const events = (await get("events", { member: form.member.value, type: ["margin_call", "settlement_instruction"] })).items;
  const ids = new Set([...house.obligations.filter((row) => row.member === form.member.value), ...events].map((row) => row.id));
  form.obligation_id.replaceChildren(...[...ids].map((id) => h("option", null, id)));
}

$("act").onclick = () => {
  form.reset();
  actionId = [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const members = house.members.map((row) => row.member).sort();
  form.member.replaceChildren(h("option", { value: "" }, "All members"), ...members.map((value) => h("option", { value }, value)));
  form.member.value = place.member ?? "";
  $("action-fault").textContent = "";
  fitForm();
  $("action").showModal();
};
form.type.onchange = form.member.onchange = fitForm;
$("action-cancel").onclick = () => $("action").close();
form.onsubmit = (event) => {
  event.preventDefault();
  const fields = Object.fromEntries([...new FormData(form)].filter(([, value]) => value));
  post("actions", { ...fields, id: actionId }).then(() => $("action").close(), (error) => ($("action-fault").textContent = `× ${error.message}`));
};

$("play").onclick = () => post("playback", { playing: !house.feed.playing });
$("speed").onchange = () => post("playback", { speed: +$("speed").value });
$("jump").oninput = () => $("jump").setCustomValidity("");
$("playback").onsubmit = (event) => {
  event.preventDefault();
  const [, day, hour, rest] = $("jump").value.trim().match(/^(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?)(:\d\d(?::\d\d)?)$/) ?? [];
  const jump = `${day ?? house.now.slice(0, 10)}T${hour?.padStart(2, "0")}${rest?.padEnd(6, ":00")}`;
  post("playback", { jump }).catch(() => {
    $("jump").setCustomValidity("Give a time like 13:10, or 2022-06-28 07:40.");
    $("jump").reportValidity();
  });
};
