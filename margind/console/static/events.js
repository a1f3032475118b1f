// Events, as lines of a table.
import { h, link } from "./dom.js";
import { sumTable, table, text } from "./tables.js";
import { cause, change, clock, describe, signed } from "./words.js";

export const memberLink = (row) => row.member && link({ member: row.member }, row.member);

// With the market's `moves`, a commodity's line says how far its price has gone.
export function driversTable(id, drivers, total, moves = []) {
  const moved = (driver) => moves.find((move) => move.commodity === driver.commodity && move.change && driver.cause === "loss");
  const words = (driver) => [cause(driver), moved(driver) && h("span", { class: "soft whole" }, ` (${change(moved(driver).change)} today)`)];
  return sumTable(id, ["Cause", "Amount"], drivers.map((driver) => [words(driver), driver.amount]), total, signed);
}

// An operator's action is listed as it was entered, so only its rejection says that it was not carried out.
export function withRefusals(events, rejections) {
  const refuses = (event) => (one) => one.event_id === event.id && one.member === (event.member ?? "") && Date.parse(one.ts) >= Date.parse(event.ts);
  return events.map((event) => ({ ...event, refusal: event.by && rejections.find(refuses(event))?.reason }));
}

export function sentence(event) {
  const [symbol, tone, words] = describe(event);
  if (event.refusal) return h("span", { class: "bad" }, `× Refused, since ${event.refusal}: ${words}`);
  return h("span", { class: tone }, `${symbol} ${words}`);
}

const story = (event) => (event.drivers
  ? h("details", { class: "why" }, h("summary", null, sentence(event)), driversTable(null, event.drivers, "Called")) : sentence(event));

export const eventTable = (id, events, withMember = true) => table(id,
  [text("Time", (event) => clock(event.ts), "whole"), ...(withMember ? [text("Member", memberLink)] : []), text("Event", story, "story")], events);
