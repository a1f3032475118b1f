// The page: a stream of house views drives it, and the address after # says which view is open.
import { get, listen } from "./api.js";
import { h, section, show, soft } from "./dom.js";
import { housePage, loadHouse } from "./house.js";
import { accountPage, loadAccount, loadAnalysis, loadMember, memberPage } from "./member.js";
import { offerControls } from "./operator.js";
import { loadCatalogue, loadReport, loadStress, reportPage } from "./reports.js";
import { offerWhatIf } from "./what-if.js";
import { clock, countdown, money } from "./words.js";

const $ = (id) => document.getElementById(id);
const SILENCE_MS = 4000;
const BEHIND_S = 10;

let me, house, view, changes = 0, heardAt = Date.now();

// A view has a page, and loaders that are run again, each at its own pace, when the house has changed.
function open() {
  const place = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const [page, ...loaders] = place.report ? [reportPage, [loadReport, 5000]]
    : place.account ? [accountPage, [loadAccount, 1000]]
    : place.member ? [memberPage, [loadMember, 700], [loadAnalysis, 2500], [loadStress, 3000], [loadCatalogue, 60000]]
    : [housePage, [loadHouse, 500], [loadStress, 3000]];
  const opened = (view = { place, page, data: {}, faults: new Map() });
  document.title = [place.report, place.account, place.member, "margind"].filter(Boolean).join(" · ");
  offerWhatIf(place.report ? {} : place);
  for (const [load, pauseMs] of loaders) keepLoading(opened, load, pauseMs);
}

async function keepLoading(opened, load, pauseMs) {
  for (let loaded = -1; view === opened; await new Promise((resolve) => setTimeout(resolve, 50))) {
    if (loaded === changes) continue;
    const [wanted, started] = [changes, Date.now()];
    try {
      Object.assign(opened.data, await load(opened.place));
      opened.faults.delete(load);
      loaded = wanted;
    } catch (error) {
      opened.faults.set(load, error.message);
    }
    draw();
    await new Promise((resolve) => setTimeout(resolve, Math.max(pauseMs, 3 * (Date.now() - started))));
  }
}

function statusLine({ now, next_cycle: next, feed, rulebook }) {
  if (!now) return soft("Waiting for a house to open");
  return [
    h("b", { id: "now" }, `${now.slice(0, 10)} ${clock(now, 8)}`),
    h("span", { id: "next" }, `${next.cycle === "close" ? "Close" : `${next.cycle} cycle`} in `, h("b", null, countdown(now, next.at))),
    soft(`${rulebook} · ${feed.source === "replay" ? "replay" : `${feed.source} clock · lag ${money(feed.lag_records)} records`}`,
      feed.source === "wall" && `, ${feed.lag_seconds.toFixed(1)} s`),
  ];
}

function draw() {
  if (!house) return;
  const faults = [...view.faults.values()].slice(0, 1).map((fault) => section(null, "bad", `× These figures could not be refreshed: ${fault}`));
  show($("status"), statusLine(house));
  show($("view"), faults, view.page(house, view.data, view.place));
  if (me.role === "operator") offerControls(house, view.place);
}

function checkPulse() {
  const silentS = Math.round((Date.now() - heardAt) / 1000);
  const trouble = Date.now() - heardAt > SILENCE_MS ? `Connection lost. These figures are ${silentS} s old and are not live.`
    : house && !house.feed.connected ? "An engine is not answering. These figures are not live."
    : house?.feed.lag_seconds > BEHIND_S ? `The service is ${Math.round(house.feed.lag_seconds)} s behind. These figures are not live.`
    : "";
  $("alert").hidden = !trouble;
  if ($("alert").textContent !== trouble) $("alert").textContent = trouble;
  document.body.classList.toggle("frozen", Boolean(trouble));
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = localStorage.theme = theme;
}

setTheme(localStorage.theme);
$("theme").onclick = () => {
  const dark = (localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light")) === "dark";
  setTheme(dark ? "light" : "dark");
};

me = await get("me");
heardAt = Date.now();
addEventListener("hashchange", open);
open();
setInterval(checkPulse, 250);
listen((type, data) => {
  heardAt = Date.now();
  if (type !== "house") return void changes++;
  if (JSON.stringify([data.now, data.members]) !== JSON.stringify([house?.now, house?.members])) changes++;
  house = data;
  draw();
});
