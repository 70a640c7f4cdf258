// The state of the radio and of the pipeline.

import { byId, fact, html, setChildren } from "./dom.js";
import { count, fixed, prefixed, UNKNOWN } from "./format.js";

/** @import { Status, View } from "./view.js" */

/** @type {(counts: Record<string, number>, ...names: string[]) => number} */
const total = (counts, ...names) => names.reduce((sum, name) => sum + (counts[name] ?? 0), 0);

/** @param {Status} status */
export const losses = (status) => total(status.counters.gaps, "overflow", "loss");

/** @param {Status} status */
export const unsent = (status) => total(status.radio.bursts, "late", "failed");

/** @type {(text: string, isBad: boolean) => Element} */
const judged = (text, isBad) => html("span", isBad ? { class: "bad" } : {}, text);

/** @param {number} faults */
const tally = (faults) => judged(count(faults), faults > 0);

/** @type {(view: View, earlier: Status) => void} */
export function drawHealth(view, earlier) {
  const { status } = view;
  setChildren(byId("radio"), radioFacts(view));
  setChildren(byId("pipeline"), [
    ...status.stages.map((stage) => fact(stage.name, ...load(stage, status, earlier))),
    fact("Thinned samples", count(status.counters.thinned_samples)),
    fact("Shed samples", tally(status.counters.shed_samples)),
  ]);
}

/** @param {View} view */
function radioFacts({ status, spectrum }) {
  const { radio, identity, counters } = status;
  const state = status.phase === "sleeping" ? "asleep" : "up";
  const facts = [
    fact("Source", judged(`${identity.source}, ${radio.up ? state : "down"}`, !radio.up)),
    fact("Sample rate", spectrum ? prefixed(spectrum.sample_rate, "S/s", 5) : UNKNOWN),
    fact("Bursts scheduled", identity.sends ? count(counters.bursts_scheduled) : "listens only"),
    fact("Losses", tally(losses(status))),
  ];
  if (identity.node !== null) facts.push(fact("Id clashes", tally(counters.duplicate_ids)));
  if (["sim", "file"].includes(identity.source)) return facts;
  return [
    ...facts,
    fact("Gain", fixed(radio.gain_db, 1, "dB")),
    fact("Level", fixed(radio.level_dbfs, 1, "dBFS")),
    fact("Clipped samples", tally(radio.clipped_samples)),
    fact("Reopened", tally(radio.reopens)),
    ...(identity.sends ? [fact("Late or failed", tally(unsent(status)))] : []),
  ];
}

/**
 * The share of its threads' time that a stage has been busy for.
 * @type {(stage: Status["stages"][0], status: Status, earlier: Status) => (Node | string)[]}
 */
function load({ name, busy_s, threads }, status, earlier) {
  const before = earlier.stages.find((stage) => stage.name === name);
  const elapsed_s = status.uptime_s - earlier.uptime_s;
  if (!before || !elapsed_s) return [UNKNOWN];
  const share = Math.min(1, (busy_s - before.busy_s) / elapsed_s / threads);
  return [
    html("progress", { value: share, "aria-hidden": "true" }),
    html("span", { class: "share" }, fixed(100 * share, 0, "%")),
  ];
}
