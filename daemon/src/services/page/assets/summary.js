// The few figures that can be read from across the room.

import { byId, html, setChildren } from "./dom.js";
import { count, duration, fixed, plural, prefixed, UNKNOWN } from "./format.js";
import { ago, isSilent, isStale, silentAfterSeconds } from "./time.js";

/** @import { Status, View } from "./view.js" */

/** @type {(name: string, value: string, note: string) => Element} */
const tile = (name, value, note) =>
  html(
    "div",
    { class: "tile" },
    html("dt", {}, name),
    html("dd", { class: "figure" }, value),
    html("dd", { class: "note" }, note),
  );

/**
 * How far the count can be trusted to be of nodes that are there now.
 * @param {View} view
 */
function presence(view) {
  const { neighbors, changes } = view;
  if (!neighbors.length) {
    const last = changes.at(-1);
    return last?.kind === "left" ? `the last left ${ago(view, last.time_s)}` : "none heard yet";
  }
  const restored = neighbors.filter((neighbor) => neighbor.restored);
  if (restored.length) {
    const latest_s = Math.max(...restored.map((neighbor) => neighbor.last_heard_s));
    return `${count(restored.length)} restored, heard ${ago(view, latest_s)}`;
  }
  const heard = neighbors.filter((neighbor) => !isSilent(view, neighbor));
  const span = duration(silentAfterSeconds(view)) + (isStale(view) ? " of listening" : "");
  return `${count(heard.length)} heard in the last ${span}`;
}

/** @type {(view: View, earlier: Status) => void} */
export function drawSummary(view, earlier) {
  const { status, neighbors } = view;
  const { counters, identity, phase } = status;
  const rounds = Object.values(counters.rounds).reduce((sum, each) => sum + each, 0);
  const elapsed_s = status.uptime_s - earlier.uptime_s;
  const rate = elapsed_s ? (counters.detections - earlier.counters.detections) / elapsed_s : null;
  const chips = prefixed(identity.air.chip_rate, "chip/s");
  const channel = identity.frequency_hz ? prefixed(identity.frequency_hz, "Hz", 7) : UNKNOWN;
  setChildren(byId("summary"), [
    tile("Neighbors", count(neighbors.length), presence(view)),
    tile(
      "Phase",
      phase.replace(/^./, (first) => first.toUpperCase()),
      `${plural(rounds, "round")} done`,
    ),
    tile(
      "Bursts heard",
      fixed(rate, rate && rate < 10 ? 1 : 0, "/s"),
      `${count(counters.detections)} in all`,
    ),
    tile("Noise floor", fixed(status.radio.noise_dbfs, 1, "dBFS"), "in one chip rate"),
    identity.frequency_hz
      ? tile("Channel", channel, chips)
      : tile("Chip rate", chips, `${identity.air.code} codes`),
    tile("Running for", duration(status.uptime_s), `slots of ${prefixed(identity.slot_s, "s")}`),
  ]);
}
