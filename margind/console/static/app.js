// The page: a stream of house views drives it, and the address after # says which view is open.
import { accountPage, loadAccount } from "./account.js";
import { get, isSignedIn, listen, pause, signOut } from "./api.js";
import { resetCharts } from "./charts.js";
import { $, h, here, section, show, soft } from "./dom.js";
import { loadForms, offerEntry } from "./entry.js";
import { housePage, loadHouse } from "./house.js";
import { loadAnalysis, loadCures, loadMember, memberPage } from "./member.js";
import { loadPastHouse, loadPastMember, offerCycles, pastHousePage, pastMemberPage } from "./past.js";
import { offerPlayback } from "./playback.js";
import { loadCatalogue, loadReport, loadStress, reportPage } from "./reports.js";
import { offerWhatIf } from "./what-if.js";
import { countdown, money, setToday, timeOf } from "./words.js";

const SILENCE_MS = 4000;
const BEHIND_S = 10;

let me, house, view, changes = 0, heardAt = Date.now();

// A view has a page, and loaders that are run again, each at its own pace, when the house has changed.
function viewOf(place) {
  if (place.day) return place.member ? [pastMemberPage, [loadPastMember, 5000]] : [pastHousePage, [loadPastHouse, 5000]];
  if (place.report) return [reportPage, [loadReport, 5000]];
  if (place.account) return [accountPage, [loadAccount, 1000]];
  if (place.member) return [memberPage, [loadMember, 700], [loadCures, 1500], [loadAnalysis, 2500], [loadStress, 3000], [loadCatalogue, 60000]];
  return [housePage, [loadHouse, 500], [loadStress, 3000]];
}

function open() {
  const [place, before] = [here(), view?.place];
  const [page, ...loaders] = viewOf(place);
  const isTheSame = view?.page === page && ["member", "account", "report", "day", "cycle", "at"].every((name) => place[name] === before[name]);
  const opened = (view = { place, page, data: isTheSame ? view.data : {}, faults: new Map() });
  document.title = [place.report, place.account, place.member, place.day && `${place.day} ${place.cycle}`, "margind"].filter(Boolean).join(" · ");
  resetCharts(draw);
  offerWhatIf(place.report || place.day ? {} : place);
  if (!isTheSame) scrollTo(0, 0);
  for (const [load, pauseMs] of [...loaders, [offerCycles, 2000]]) keepLoading(opened, load, pauseMs);
}

async function keepLoading(opened, load, pauseMs) {
  for (let loaded = -1; view === opened; await pause(50)) {
    if (loaded === changes || !house?.now) continue;
    const [wanted, started] = [changes, Date.now()];
    try {
      Object.assign(opened.data, await load(opened.place));
      opened.faults.delete(load);
      loaded = wanted;
    } catch (error) {
      opened.faults.set(load, error.message);
    }
    draw();
    await pause(Math.max(pauseMs, 3 * (Date.now() - started)));
  }
}

function statusLine({ now, next_cycle: next, feed, rulebook }) {
  if (!now) return soft("Waiting for a house to open");
  const isToday = next.at.slice(0, 10) === now.slice(0, 10);
  return [
    h("b", { id: "now" }, `${now.slice(0, 10)} ${timeOf(now, 8)}`),
    h("span", { id: "next" }, next.cycle === "close" ? "Close" : `${next.cycle} cycle`, !isToday && ` of ${next.at.slice(0, 10)}`, " in ", h("b", null, countdown(now, next.at))),
    h("span", { class: "soft aside" }, `${rulebook} · ${feed.source === "replay" ? "replay" : `${feed.source} clock · lag ${money(feed.lag_records)} records`}`,
      feed.source === "wall" && `, ${feed.lag_seconds.toFixed(1)} s`),
  ];
}

function draw() {
  if (!house) return;
  setToday(view.place.day ? null : house.now);
  const faults = [...view.faults.values()].slice(0, 1).map((fault) => section("fault", null, "bad", `× Some figures could not be had: ${fault}`));
  const { lead, rest } = view.page(house, view.data, view.place);
  show($("status"), statusLine(house));
  show($("lead"), faults, lead);
  show($("view"), rest);
  offerEntry(house);
  if (me.role === "operator") offerPlayback(house);
}

function checkPulse() {
  const silentS = Math.round((Date.now() - heardAt) / 1000);
  const trouble = Date.now() - heardAt > SILENCE_MS ? `Connection lost. These figures are ${silentS} s old and are not live.`
    : house && !house.feed.connected ? "An engine is not answering. These figures are not live."
    : house?.feed.lag_seconds > BEHIND_S ? `The service is ${Math.round(house.feed.lag_seconds)} s behind. These figures are not live.`
    : "";
  const isShown = Boolean(trouble) && !view.place.day;
  $("alert").hidden = !isShown;
  if ($("alert").textContent !== trouble) $("alert").textContent = trouble;
  document.body.classList.toggle("frozen", isShown);
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = localStorage.theme = theme;
}

setTheme(localStorage.theme);
$("theme").onclick = () => {
  const dark = (localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light")) === "dark";
  setTheme(dark ? "light" : "dark");
};
$("menu").onclick = () => $("menu").setAttribute("aria-expanded", $("menu").getAttribute("aria-expanded") === "false");
$("sign-out").onclick = signOut;

me = await get("me");
await loadForms(me);
Object.assign($("sign-out"), { hidden: !isSignedIn(), title: `Signed in as ${me.name}` });
heardAt = Date.now();
addEventListener("hashchange", open);
addEventListener("resize", draw);
if (me.member && !here().member && !here().day) history.replaceState(null, "", `#${new URLSearchParams({ member: me.member })}`);
open();
setInterval(checkPulse, 250);
listen((type, data) => {
  heardAt = Date.now();
  if (type !== "house") return void changes++;
  if (JSON.stringify([data.now, data.members]) !== JSON.stringify([house?.now, house?.members])) changes++;
  house = data;
  draw();
});
