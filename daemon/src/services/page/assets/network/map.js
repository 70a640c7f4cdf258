// Nodes at their places, or else on a ring, with their links and the tracks of those that are located.

import { byId, html, setChildren, setText, svg } from "../dom.js";
import { duration, fixed, prefixed } from "../format.js";
import { isFaulty } from "./lists.js";
import { shortened } from "./matrix.js";

/** @import { Place, Track, View } from "./network.js" */

const MARGIN_PIXELS = 44;
/** With more, only nodes with a fault are named, and only one-way links are drawn. */
const MAX_NAMED = 40;
const MAX_LINKS = 3000;
const STALE_AFTER_S = 10;

/** @typedef {{ name: string, place: Place | null, state: string, isFaulty: boolean }} Spot */

/**
 * A node that sends and listens is one spot.
 * @param {View} view
 */
function spots({ rows, columns, tracks }) {
  const located = new Map(tracks.map(({ node, points_m }) => [node, points_m.at(-1)]));
  /** @type {Spot[]} */
  const ofColumns = columns.map(({ name, node, place_m }) => {
    return { name, place: place_m ?? located.get(node) ?? null, state: "", isFaulty: false };
  });
  const ofRows = rows.map((row) => {
    const own = ofColumns[row.column ?? -1];
    const place = row.place_m ?? own?.place ?? null;
    return Object.assign(own ?? {}, {
      name: row.name,
      place,
      state: row.state,
      isFaulty: isFaulty(row),
    });
  });
  return { ofColumns, ofRows, all: [...new Set([...ofColumns, ...ofRows])] };
}

/** @param {View} view */
export function drawMap(view) {
  const { ofColumns, ofRows, all } = spots(view);
  const hasPlaces = all.some(({ place }) => place);
  for (const [index, spot] of hasPlaces ? [] : all.entries()) {
    const angle = (2 * Math.PI * index) / all.length;
    spot.place = [Math.sin(angle), Math.cos(angle)];
  }
  const places = [
    ...all.map(({ place }) => place),
    ...view.tracks.flatMap((each) => each.points_m),
  ];
  const { width, height } = byId("map").getBoundingClientRect();
  const [x, y] = [0, 1].map((axis) => {
    const values = places.flatMap((place) => place?.[axis] ?? []).sort((one, other) => one - other);
    const [low = 0, high = 0] = [values[0], values.at(-1)];
    return { middle: (low + high) / 2, span: Math.max(1, high - low) };
  });
  if (!x || !y) return;
  const scale = Math.min(
    (width - 2 * MARGIN_PIXELS) / x.span,
    (height - 2 * MARGIN_PIXELS) / y.span,
  );
  /** @type {(place: Place) => Place} */
  const pixels = ([x_m, y_m]) => [
    Math.round(width / 2 + (x_m - x.middle) * scale),
    Math.round(height / 2 - (y_m - y.middle) * scale),
  ];
  /** @param {Place[]} points */
  const through = (points) => `M${points.map(pixels).join("L")}`;

  const lines = [false, true].map((isOneWay) => {
    const links = view.links.filter(([, , , kind]) => (kind === "one-way") === isOneWay);
    const ends = (isOneWay || links.length <= MAX_LINKS ? links : []).map(([row, column]) => {
      const [to, from] = [ofRows[row]?.place, ofColumns[column]?.place];
      return to && from ? through([from, to]) : "";
    });
    return svg("path", { class: isOneWay ? "line thin one-way" : "line edge", d: ends.join("") });
  });
  const tracks = view.tracks.flatMap(({ points_m, radius_m, overdue_s }) => {
    const [cx, cy] = pixels(points_m.at(-1) ?? [0, 0]);
    const style = overdue_s > STALE_AFTER_S ? "gap" : "second";
    return [
      svg("path", { class: `line track ${style}`, d: through(points_m) }),
      svg("circle", { class: `area ${style}`, cx, cy, r: (radius_m ?? 0) * scale }),
    ];
  });
  const isCrowded = all.length > MAX_NAMED;
  const dots = all.flatMap(({ name, place, state, isFaulty }) => {
    if (!place) return [];
    const [cx, cy] = pixels(place);
    const isNamed = isFaulty || !isCrowded;
    const dot = svg("circle", { class: `node ${state}`, cx, cy, r: isNamed ? 5 : 2.5 });
    const label = svg("text", { x: cx, y: cy - 13, "text-anchor": "middle" }, shortened(name));
    return isNamed ? [dot, label] : [dot];
  });
  setChildren(byId("map"), [...lines, ...tracks, ...dots]);

  const unplaced = all.filter(({ place }) => !place).length;
  const across = `north is up; ${prefixed(width / scale, "m", 2)} across`;
  setText("map-scale", hasPlaces ? across : "no places are known, so this is a ring");
  const why = view.shortfall ? `: ${view.shortfall}` : "";
  setText("map-note", unplaced ? `${unplaced} with no place${why}.` : "");
  setChildren(byId("fixes"), view.tracks.map(lastFix));
}

/** @param {Track} track */
function lastFix({ node, points_m, radius_m, overdue_s }) {
  const [x_m = null, y_m = null] = points_m.at(-1) ?? [];
  const place = `${fixed(x_m, 0, "m")} east, ${fixed(y_m, 0, "m")} north`;
  const age = overdue_s > STALE_AFTER_S ? `, ${duration(overdue_s)} ago` : "";
  return html("li", {}, `Node ${node}: ${place}, within ${fixed(radius_m, 1, "m")}${age}`);
}
