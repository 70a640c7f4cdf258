// The one word for how the daemon fares, and a sentence for each reason.

import { losses, unsent } from "./health.js";
import { nextRound } from "./time.js";

/** @import { Status, View } from "./view.js" */

export const STATES = {
  live: "Live",
  asleep: "Asleep",
  finished: "Finished",
  warning: "Needs attention",
  down: "Not receiving",
  gone: "No contact",
  waiting: "Connecting",
};

/**
 * Counters that should stand still, what it means when they do not, and the diagnosis that says the same.
 * @type {[(status: Status) => number, string, string?][]}
 */
const COUNTERS = [
  [(status) => status.counters.shed_samples, "Samples are being shed: the pipeline is too slow."],
  [(status) => status.radio.clipped_samples, "The radio is clipping: lower its gain.", "clipping"],
  [losses, "The radio is losing samples."],
  [unsent, "Bursts are late, or fail to be sent."],
];

/** @type {(view: View, earlier: Status) => [state: keyof STATES, reasons: string[]]} */
export function judge(view, earlier) {
  const { phase, health } = view.status;
  const wrong = warnings(view, earlier);
  if (phase === "finished")
    return ["finished", ["The daemon has ended after its round. This is the result.", ...wrong]];
  if (!health.ok) return ["down", [`${outage(view)} ${nextRound(view)}`, ...wrong]];
  const rest = phase === "sleeping" ? [`The radio sleeps between rounds. ${nextRound(view)}`] : [];
  if (wrong.length) return ["warning", [...wrong, ...rest]];
  return [rest.length ? "asleep" : "live", rest];
}

/** @param {View} view */
function outage({ status, faults }) {
  return !status.radio.up && faults.last_of_radio
    ? `The radio is down: ${faults.last_of_radio}.`
    : `Stalled: ${status.health.reason}.`;
}

/**
 * What is wrong, or has been since `earlier`.
 * @type {(view: View, earlier: Status) => string[]}
 */
function warnings({ status, faults }, earlier) {
  const { diagnosis, identity, reloads } = status;
  const reopens = faults.reopens_in_last_minute;
  const often = reopens === 1 ? "once" : `${reopens} times`;
  const cause = status.radio.up && faults.last_of_radio ? `: ${faults.last_of_radio}` : "";
  return [
    diagnosis?.message,
    faults.has_duplicate &&
      `Another node sends with our id, ${identity.node}: give one of the two another id.`,
    reloads.last_refused &&
      "The last reload was refused, and the old config keeps running. The log says why.",
    faults.are_saves_failing && "The table cannot be saved. The log says why.",
    reopens > 0 && `The radio failed and was reopened ${often} in the last minute${cause}.`,
    ...COUNTERS.filter(([, , cause]) => !cause || cause !== diagnosis?.cause).map(
      ([read, sentence]) => read(status) > read(earlier) && sentence,
    ),
  ].filter((sentence) => typeof sentence === "string");
}
