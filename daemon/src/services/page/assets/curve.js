// The discovery curve of the latest round, and the countdown to its early termination.

import { byId, setText } from "./dom.js";
import { duration, plural } from "./format.js";
import { Plot } from "./plot.js";
import { ago, nextRound } from "./time.js";

/** @import { Point } from "./plot.js" */
/** @import { View } from "./view.js" */

/** @type {Record<string, string>} */
const END_REASONS = {
  quiet: "early termination, nothing new was heard",
  target: "the target was reached",
  limit: "the limit was reached",
};

/** @param {View} view */
export function drawCurve(view) {
  const { curve, status } = view;
  const end_s = curve.end?.time_s ?? status.time_s;
  const length_s = Math.max(0, end_s - curve.start_s);
  const points = staircase(view, end_s);
  const found = points.at(-1)?.[1] ?? 0;
  const highest = Math.max(3, ...points.map(([, neighbors]) => neighbors));
  const ahead_s = countdownSeconds(view);

  const description = `${plural(found, "neighbor")}, ${duration(length_s)} into the round`;
  const width_s = Math.max(length_s + ahead_s, status.identity.slot_s);
  const plot = new Plot("curve", description, [0, width_s], [0, highest * 1.1]);
  plot.axes(plot.xTicks(), plot.yTicks(1));
  plot.area("signal", points);
  plot.line("second ahead", [
    [length_s, found],
    [length_s + ahead_s, found],
  ]);

  setText("countdown", countdownText(view));
  const quiet = byId("quiet");
  const limit = status.pace?.quiet_slots ?? 1;
  const left = view.quiet_slots_left ?? (curve.end?.reason === "quiet" ? 0 : limit);
  quiet.setAttribute("max", `${limit}`);
  quiet.setAttribute("value", `${limit - left}`);
}

/** @type {(view: View, end_s: number) => Point[]} */
function staircase({ curve }, end_s) {
  const steps = curve.steps.filter(([time_s]) => time_s <= end_s);
  return steps.flatMap(([time_s, neighbors], index) => [
    [time_s - curve.start_s, neighbors],
    [(steps[index + 1]?.[0] ?? end_s) - curve.start_s, neighbors],
  ]);
}

/**
 * Slots that we send in do not count as quiet.
 * @param {View} view
 */
function countdownSeconds({ quiet_slots_left, status: { identity, pace } }) {
  const listening = identity.sends && pace ? 1 - pace.p_transmit : 1;
  return listening > 0 ? ((quiet_slots_left ?? 0) * identity.slot_s) / listening : 0;
}

/** @param {View} view */
function countdownText(view) {
  const { quiet_slots_left: left, curve, status } = view;
  if (left === 0)
    return "Nothing new was heard. The round goes on until we have been heard in turn.";
  if (left !== null) {
    const seconds = countdownSeconds(view);
    const time = seconds && status.health.ok ? `, about ${duration(seconds)},` : "";
    return `Ends early in ${plural(left, "quiet slot")}${time} unless someone new is heard.`;
  }
  if (!curve.end) return nextRound(view);
  const { reason, is_cut_short, slots, time_s } = curve.end;
  const length = `${duration(time_s - curve.start_s)} and ${plural(slots, "slot")}`;
  const why = is_cut_short ? "the next round cut it short" : (END_REASONS[reason] ?? reason);
  return `Ended ${ago(view, time_s)}, after ${length}: ${why}. ${nextRound(view)}`;
}
