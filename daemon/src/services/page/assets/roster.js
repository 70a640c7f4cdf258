// The table at a glance: its extremes, its one-way links, and for a crowd a cell for each neighbor.

import { byId, fact, html, setChildren, setText } from "./dom.js";
import { count, duration, fixed } from "./format.js";
import { GRADES, gradeOf } from "./grades.js";
import { chooser } from "./table.js";
import { ago, isSilent, silentAfterSeconds } from "./time.js";

/** @import { Neighbor, View } from "./view.js" */

/** Up to this many, the table itself can be taken in at a glance. */
const FEW = 12;
const ONE_WAY_NAMED = 12;

/** @param {View} view */
export function drawRoster(view) {
  const { neighbors } = view;
  setChildren(byId("extremes"), extremes(view));
  drawOneWay(view);
  byId("crowd").hidden = neighbors.length <= FEW;
  if (neighbors.length <= FEW) return;

  /** @param {Neighbor} neighbor */
  const styleOf = (neighbor) => {
    if (neighbor.restored) return "saved";
    return isSilent(view, neighbor) ? "silent" : gradeOf(neighbor.snr_db);
  };
  setChildren(
    byId("roster"),
    neighbors.map((neighbor) => {
      const title = `Node ${neighbor.node}: ${fixed(neighbor.snr_db, 0, "dB")}`;
      const style = styleOf(neighbor) + (neighbor.link === "one-way" ? " one-way" : "");
      return html("li", { class: style, title }, chooser(neighbor));
    }),
  );

  const silent = { style: "silent", label: `unheard for ${duration(silentAfterSeconds(view))}` };
  const restored = { style: "saved", label: "restored, and not heard since" };
  const kinds = [...GRADES, silent, ...(neighbors.some((each) => each.restored) ? [restored] : [])];
  setChildren(
    byId("grades"),
    kinds.map(({ style, label }) => {
      const members = neighbors.filter((neighbor) => styleOf(neighbor) === style);
      return html("span", { class: `key ${style}` }, `${label}: ${members.length}`);
    }),
  );
}

/** @param {View} view */
function drawOneWay({ neighbors, status: { identity } }) {
  const nodes = neighbors.filter(({ link }) => link === "one-way").map(({ node }) => node);
  const more = nodes.length - ONE_WAY_NAMED;
  const named =
    nodes.slice(0, ONE_WAY_NAMED).join(", ") + (more > 0 ? ` and ${count(more)} more` : "");
  const meaning = "On a one-way link we hear the node, but it does not hear us.";
  const advice = identity.sends && !identity.air.acknowledge && neighbors.length > 0;
  const hint = advice
    ? "To see whether neighbors hear us, set acknowledge = true under [air]."
    : "";
  setText("one-way", nodes.length ? `One-way: ${named}. ${meaning}` : hint);
  byId("one-way").className = nodes.length ? "bad" : "note";
}

/** @param {View} view */
function extremes(view) {
  const { neighbors } = view;
  const named = neighbors.length <= FEW ? 1 : 3;
  /** @type {(of: Neighbor[], rank: (each: Neighbor) => number, tell: (each: Neighbor) => string) => Element[]} */
  const first = (of, rank, tell) =>
    [...of]
      .sort((one, other) => rank(one) - rank(other))
      .slice(0, named)
      .map((each) => html("div", {}, html("b", {}, `${each.node}`), ` ${tell(each)}`));
  /** @param {Neighbor} neighbor */
  const level = (neighbor) => `at ${fixed(neighbor.snr_db, 0, "dB")}`;
  const heard = neighbors.filter((neighbor) => !isSilent(view, neighbor));
  const levels = [
    fact("Strongest", ...first(heard, (each) => -each.snr_db, level)),
    fact("Weakest", ...first(heard, (each) => each.snr_db, level)),
  ];
  const stalest = first(
    neighbors,
    (each) => each.last_heard_s,
    (each) => `heard ${ago(view, each.last_heard_s)}`,
  );
  if (neighbors.length < 2) return [];
  return [...(heard.length ? levels : []), fact("Longest silent", ...stalest)];
}
