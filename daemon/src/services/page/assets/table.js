// The neighbor table, with each signal's history.

import { byId, html, setChildren, setText, svg } from "./dom.js";
import { count, duration, fixed, signed } from "./format.js";

/** @import { Neighbor, View } from "./view.js" */

/** All rows share one scale, whose top is a multiple of this. */
const SCALE_STEP_DB = 20;

/** @param {Neighbor} neighbor */
const heardLevels = (neighbor) => neighbor.history_db.filter((level) => level !== null);

/** @param {View} view */
export function drawTable({ neighbors, status, silence_s, bin_s }) {
  const strongest = Math.max(1, ...neighbors.map((each) => Math.max(...heardLevels(each))));
  const top_db = Math.ceil(strongest / SCALE_STEP_DB) * SCALE_STEP_DB;
  // Stream time stands still while no samples come.
  const now_s = status.time_s + (silence_s ?? status.uptime_s);
  setChildren(
    byId("neighbors"),
    neighbors.map((neighbor) => row(neighbor, now_s, top_db)),
  );
  byId("nobody").hidden = neighbors.length > 0;
  const bins = neighbors[0]?.history_db.length;
  setText("neighbors-note", bins ? `history: ${duration(bins * bin_s)}, 0 to ${top_db} dB` : "");
}

/** @type {(neighbor: Neighbor, now_s: number, top_db: number) => Element} */
function row(neighbor, now_s, top_db) {
  const extra = { class: "extra" };
  const heard = neighbor.restored
    ? html("span", { class: "badge", title: "Saved earlier, and not heard since" }, "restored")
    : `${duration(Math.max(0, now_s - neighbor.last_heard_s))} ago`;
  return html(
    "tr",
    neighbor.restored ? { class: "restored" } : {},
    html("th", { scope: "row" }, `${neighbor.node}`),
    html("td", {}, fixed(neighbor.snr_db, 1)),
    html("td", { class: "history" }, history(neighbor, top_db)),
    html("td", {}, signed(neighbor.cfo_hz / 1e3, 2)),
    html("td", extra, fixed(neighbor.delay_chips, 1)),
    html("td", extra, count(neighbor.bursts)),
    html("td", extra, fixed(neighbor.confidence, 3)),
    html("td", {}, heard),
  );
}

/** @type {(neighbor: Neighbor, top_db: number) => Element} */
function history(neighbor, top_db) {
  const bars = neighbor.history_db.map((level, bin) =>
    level === null ? "" : `M${bin} ${top_db}v${-Math.max(level, top_db / 20)}h.75V${top_db}z`,
  );
  const levels = heardLevels(neighbor);
  const label = levels.length ? `${Math.min(...levels)} to ${Math.max(...levels)} dB` : "not heard";
  const viewBox = `0 0 ${bars.length} ${top_db}`;
  return svg(
    "svg",
    { viewBox, preserveAspectRatio: "none", role: "img", "aria-label": label },
    svg("path", { class: "signal", d: bars.join("") }),
  );
}
