// A crowd at a glance: a cell for each neighbor, shaded by its strength, and the extremes in words.

import { byId, fact, html, setChildren } from "./dom.js";
import { duration, fixed } from "./format.js";
import { ago, isSilent, silentAfterSeconds } from "./time.js";

/** @import { Neighbor, View } from "./view.js" */

/** Up to this many, the table itself can be taken in at a glance. */
const FEW = 12;
const NAMED = 3;

/** Each has a shade in the style sheet. */
const GRADES = [
  { style: "weak", label: "under 15 dB", below_db: 15 },
  { style: "fair", label: "15 to 30 dB", below_db: 30 },
  { style: "strong", label: "30 dB or more", below_db: Number.POSITIVE_INFINITY },
];

/** @param {View} view */
export function drawRoster(view) {
  const { neighbors } = view;
  byId("crowd").hidden = neighbors.length <= FEW;
  if (neighbors.length <= FEW) return;

  /** @param {Neighbor} neighbor */
  const styleOf = (neighbor) =>
    isSilent(view, neighbor)
      ? "silent"
      : (GRADES.find(({ below_db }) => neighbor.snr_db < below_db)?.style ?? "");
  setChildren(
    byId("roster"),
    neighbors.map((neighbor) => {
      const title = `Node ${neighbor.node}: ${fixed(neighbor.snr_db, 0, "dB")}`;
      return html("li", { class: styleOf(neighbor), title }, `${neighbor.node}`);
    }),
  );

  const silent = { style: "silent", label: `unheard for ${duration(silentAfterSeconds(view))}` };
  setChildren(
    byId("grades"),
    [...GRADES, silent].map(({ style, label }) => {
      const members = neighbors.filter((neighbor) => styleOf(neighbor) === style);
      return html("span", { class: `key ${style}` }, `${label}: ${members.length}`);
    }),
  );
  setChildren(byId("extremes"), extremes(view));
}

/** @param {View} view */
function extremes(view) {
  /** @type {(rank: (each: Neighbor) => number, tell: (each: Neighbor) => string) => Element[]} */
  const first = (rank, tell) =>
    [...view.neighbors]
      .sort((one, other) => rank(one) - rank(other))
      .slice(0, NAMED)
      .map((each) => html("div", {}, html("b", {}, `${each.node}`), ` ${tell(each)}`));
  /** @param {Neighbor} neighbor */
  const level = (neighbor) => `at ${fixed(neighbor.snr_db, 0, "dB")}`;
  const strongest = first((each) => -each.snr_db, level);
  const weakest = first((each) => each.snr_db, level);
  const stalest = first(
    (each) => each.last_heard_s,
    (each) => `heard ${ago(view, each.last_heard_s)}`,
  );
  return [
    fact("Strongest", ...strongest),
    fact("Weakest", ...weakest),
    fact("Longest silent", ...stalest),
  ];
}
