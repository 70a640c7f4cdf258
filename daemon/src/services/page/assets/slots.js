// A mark for each burst, in the row of its node and the column of its slot.

import { byId, setText } from "./dom.js";
import { fixed, plural } from "./format.js";
import { Plot } from "./plot.js";
import { ago } from "./time.js";

/** @import { Point, Range, Tick } from "./plot.js" */
/** @import { View } from "./view.js" */

const MIN_SLOT_PIXELS = 4;
const HINT = "Point at a row, or tap it, to see whose it is.";

/**
 * Tells the style sheet how many rows to find room for.
 * @param {View} view
 */
export function sizeSlots({ neighbors }) {
  byId("slots-room").style.setProperty("--rows", `${neighbors.length + 1}`);
}

/**
 * Where the pointer is, while it is on the plot.
 * @type {MouseEvent | undefined}
 */
let pointer;

/** @param {View} view */
export function drawSlots(view) {
  const { slots, neighbors } = view;
  const room = Math.floor(byId("slots").getBoundingClientRect().width / MIN_SLOT_PIXELS);
  const first = Math.max(slots.first, slots.last - room);
  const bursts = slots.bursts.filter(([slot]) => slot >= first);
  /** @type {Map<number, number>} */
  const crowds = new Map();
  for (const [slot] of bursts) crowds.set(slot, (crowds.get(slot) ?? 0) + 1);

  // Ids that are not in the table share the bottom row, so that false alarms move nothing.
  const rows = new Map(neighbors.map(({ node }, index) => [node, neighbors.length - index]));
  const description = `${plural(bursts.length, "burst")} in slots ${first} to ${slots.last}`;
  const plot = new Plot("slots", description, [first, slots.last + 1], [-0.5, rows.size + 0.5]);
  const gaps = slots.gaps.filter(([, end]) => end > first);
  plot.boxes(
    "gap",
    gaps.map((gap) => [gap, plot.yRange]),
  );
  plot.axes(plot.xTicks(1), rowLabels(rows, plot));

  /** @type {(burst: [number, number]) => [Range, Range]} */
  const mark = ([slot, node]) => {
    const row = rows.get(node) ?? 0;
    return [
      [slot + 0.1, slot + 0.9],
      [row - 0.38, row + 0.38],
    ];
  };
  plot.boxes("signal", bursts.filter(([slot]) => crowds.get(slot) === 1).map(mark));
  plot.boxes("second", bursts.filter(([slot]) => crowds.get(slot) !== 1).map(mark));

  /** @param {MouseEvent | undefined} event */
  const follow = (event) => {
    pointer = event;
    byId("slots-note").classList.toggle("pointed", event !== undefined);
    setText("slots-note", event ? readout(view, plot.at(event)) : HINT);
  };
  plot.element.onpointermove = follow;
  plot.element.onpointerdown = follow;
  // A finger leaves as soon as it is lifted.
  plot.element.onpointerleave = (event) =>
    follow(event.pointerType === "touch" ? event : undefined);
  follow(pointer);
}

/** @type {(view: View, point: Point) => string} */
function readout(view, [, row]) {
  const { neighbors, slots } = view;
  const neighbor = neighbors[neighbors.length - Math.round(row)];
  if (!neighbor) return Math.round(row) === 0 ? "Ids that are not in the table." : HINT;
  const { node, snr_db, last_heard_s } = neighbor;
  const latest = slots.bursts.filter(([, sender]) => sender === node).at(-1);
  const slot = latest ? `, in slot ${latest[0]}` : "";
  return `Node ${node}: ${fixed(snr_db, 1, "dB")}, last heard ${ago(view, last_heard_s)}${slot}.`;
}

/**
 * As many as there is room for.
 * @type {(rows: Map<number, number>, plot: Plot) => Tick[]}
 */
function rowLabels(rows, plot) {
  const every = Math.ceil((plot.em * (rows.size + 1)) / plot.height);
  /** @type {Tick[]} */
  const labels = [...rows].map(([node, row]) => [row, `${node}`]);
  return [[0, "other"], ...labels.filter(([row]) => row % every === 0)];
}
