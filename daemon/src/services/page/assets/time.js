// How long ago things were. Stream time stands still while no samples come, and ages must not.

import { duration } from "./format.js";

/** @import { Neighbor, View } from "./view.js" */

/** A pause in the samples that is shorter than this is only a busy machine. */
const STALE_AFTER_S = 2;

/** A neighbor is silent once this many bins of its history have gone by without it. */
const SILENT_AFTER_BINS = 10;

/** @param {View} view */
export const now = ({ status, silence_s }) => status.time_s + (silence_s ?? status.uptime_s);

/** @type {(view: View, time_s: number) => string} */
export const ago = (view, time_s) => `${duration(Math.max(0, now(view) - time_s))} ago`;

/** @param {View} view */
export const isStale = ({ status, silence_s }) =>
  ["sleeping", "finished"].includes(status.phase) ||
  !status.health.ok ||
  (silence_s ?? 0) > STALE_AFTER_S;

/** @param {View} view */
export const silentAfterSeconds = (view) => SILENT_AFTER_BINS * view.bin_s;

/**
 * By stream time, since nobody can be heard while no samples come.
 * @type {(view: View, neighbor: Neighbor) => boolean}
 */
export const isSilent = (view, { restored, last_heard_s }) =>
  restored || view.status.time_s - last_heard_s > silentAfterSeconds(view);

/** @type {(view: View, neighbor: Neighbor) => boolean} */
export const isNew = (view, { first_heard_s }) =>
  view.status.time_s - first_heard_s < silentAfterSeconds(view);

/**
 * A sentence on when the receiver looks for neighbors next.
 * @param {View} view
 */
export function nextRound(view) {
  const { next_round_s, status } = view;
  if (status.phase === "finished") return "No round follows.";
  if (next_round_s === null) return "The round goes on when samples come.";
  const left_s = next_round_s - now(view);
  if (left_s > 0) {
    const proviso = status.health.ok ? "" : ", if samples come by then";
    return `The next round starts in ${duration(left_s)}${proviso}.`;
  }
  return `The next round starts ${status.health.ok ? "now" : "when samples come"}.`;
}
