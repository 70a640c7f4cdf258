// The few figures that can be read from across the room.

import { byId, html, setChildren } from "./dom.js";
import { count, duration, fixed, plural, prefixed, UNKNOWN } from "./format.js";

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

/** @type {(view: View, earlier: Status) => void} */
export function drawSummary({ status, neighbors }, earlier) {
  const { counters, identity, phase } = status;
  const restored = neighbors.filter((neighbor) => neighbor.restored).length;
  const crowd = restored
    ? `${count(restored)} restored`
    : `${status.estimated_neighbors} estimated`;
  const rounds = Object.values(counters.rounds).reduce((sum, each) => sum + each, 0);
  const elapsed_s = status.uptime_s - earlier.uptime_s;
  const rate = elapsed_s ? (counters.detections - earlier.counters.detections) / elapsed_s : null;
  const chips = prefixed(identity.air.chip_rate, "chip/s");
  const channel = identity.frequency_hz ? prefixed(identity.frequency_hz, "Hz", 7) : UNKNOWN;
  setChildren(byId("summary"), [
    tile("Neighbors", count(neighbors.length), crowd),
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
