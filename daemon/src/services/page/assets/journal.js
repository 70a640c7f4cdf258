// The latest rounds side by side, and what has happened to the table.

import { byId, html, setChildren } from "./dom.js";
import { count, duration, fixed, UNKNOWN } from "./format.js";
import { ago } from "./time.js";

/** @import { Change, Round, View } from "./view.js" */

/** @type {Record<string, string>} */
const START_REASONS = {
  startup: "the daemon started",
  newcomer: "a newcomer was heard",
  timer: "it was time",
  request: "it was asked for",
  code_change: "we took another code",
  reload: "the config was reloaded",
};

/** @type {Record<Change["kind"], string>} */
const CHANGES = {
  joined: "joined",
  left: "left",
  cleared: "cleared from the table, to be found anew",
  two_way: "became two-way",
  one_way: "became one-way",
};

/** @param {View} view */
export function drawJournal(view) {
  const rounds = view.rounds.map((round) => roundRow(view, round));
  setChildren(byId("rounds"), rounds.reverse());

  const entries = [
    ...view.rounds.map(({ start_s, reason }) => ({
      time_s: start_s,
      text: `A round began: ${START_REASONS[reason] ?? reason}.`,
    })),
    ...view.changes.map((change) => ({ time_s: change.time_s, text: describe(change) })),
  ];
  entries.sort((one, other) => other.time_s - one.time_s);
  setChildren(
    byId("changes"),
    entries.map(({ time_s, text }) =>
      html("li", {}, html("span", { class: "when" }, ago(view, time_s)), html("span", {}, text)),
    ),
  );
}

/** @param {Change} change */
function describe({ kind, nodes, count: all }) {
  const others = all > nodes.length ? ` and ${count(all - nodes.length)} more` : "";
  return `${all === 1 ? "Node" : "Nodes"} ${nodes.join(", ")}${others} ${CHANGES[kind]}.`;
}

/** @type {(view: View, round: Round) => Element} */
function roundRow(view, round) {
  const { start_s, reason, end } = round;
  const unended = round === view.rounds.at(-1) ? "running" : "cut short";
  return html(
    "tr",
    {},
    html("td", {}, ago(view, start_s)),
    html("td", {}, reason),
    html("td", {}, end ? length(end.time_s - start_s) : unended),
    html("td", { class: "extra" }, end ? count(end.slots) : UNKNOWN),
    html("td", { class: "extra" }, end?.is_cut_short ? "cut short" : (end?.reason ?? UNKNOWN)),
    html("td", {}, end ? count(end.neighbors) : UNKNOWN),
  );
}

/**
 * Fine enough to compare one round with another.
 * @param {number} seconds
 */
const length = (seconds) =>
  seconds < 1000 ? fixed(seconds, seconds < 10 ? 2 : 1, "s") : duration(seconds);
