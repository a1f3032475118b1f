// A replay's controls, for an operator.
import { post } from "./api.js";
import { $, h } from "./dom.js";

let house;

export function offerPlayback(latest) {
  house = latest;
  $("playback").hidden = house.feed.source !== "replay";
  if ($("playback").hidden) return;
  $("play").textContent = house.feed.playing ? "Pause" : "Play";
  if (![...$("speed").options].some((option) => +option.value === house.feed.speed)) $("speed").append(h("option", { value: house.feed.speed }, `${house.feed.speed}×`));
  if (document.activeElement !== $("speed")) $("speed").value = house.feed.speed;
}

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
