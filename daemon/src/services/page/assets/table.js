// The neighbor table, with each signal's history.

import { byId, html, setChildren, setText, svg } from "./dom.js";
import { count, duration, fixed, signed } from "./format.js";
import { showLink } from "./link.js";
import { ago, isNew, isSilent } from "./time.js";

/** @import { Neighbor, View } from "./view.js" */

/** All rows share one scale, whose top is a multiple of this. */
const SCALE_STEP_DB = 20;

/** @param {Neighbor} neighbor */
const heardLevels = (neighbor) => neighbor.history_db.filter((level) => level !== null);

/**
 * By the id of a column's head: what it sorts by, and which way at first.
 * @type {Record<string, [key: (neighbor: Neighbor) => number, direction: number]>}
 */
const ORDERS = {
  "by-node": [(neighbor) => neighbor.node, 1],
  "by-snr": [(neighbor) => neighbor.snr_db, -1],
  "by-link": [(neighbor) => ["one-way", "unknown", "two-way"].indexOf(neighbor.link), 1],
  "by-carrier": [(neighbor) => neighbor.cfo_hz, 1],
  "by-delay": [(neighbor) => neighbor.delay_chips, 1],
  "by-bursts": [(neighbor) => neighbor.bursts, -1],
  "by-confidence": [(neighbor) => neighbor.confidence, 1],
  "by-age": [(neighbor) => -neighbor.last_heard_s, -1],
};

const ORDER_KEY = "order";
let order = { head: "by-node", key: (/** @type {Neighbor} */ { node }) => node, direction: 1 };

/**
 * A click on a head sorts by its column, and another turns the order round. The address keeps it for a reload.
 * @param {() => void} redraw
 */
export function offerSorting(redraw) {
  const saved = new URLSearchParams(location.hash.slice(1)).get(ORDER_KEY);
  for (const [head, [key, first]] of Object.entries(ORDERS)) {
    /** @param {number} direction */
    const sort = (direction) => {
      byId(order.head).removeAttribute("aria-sort");
      order = { head, key, direction };
      byId(head).setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    };
    if (saved === head || saved === `-${head}`) sort(saved === head ? 1 : -1);
    byId(head).addEventListener("click", () => {
      sort(head === order.head ? -order.direction : first);
      history.replaceState(null, "", `#${ORDER_KEY}=${order.direction > 0 ? "" : "-"}${head}`);
      getSelection()?.removeAllRanges();
      redraw();
    });
  }
}

/**
 * The button that opens a neighbor's history.
 * @param {Neighbor} neighbor
 */
export function chooser({ node, address, name }) {
  const attributes = {
    type: "button",
    value: address ?? node,
    name: name ?? address ?? `node ${node}`,
  };
  return html("button", attributes, `${node}`);
}

/** A click on a neighbor's button, or on its bars, opens its history. */
export function offerHistories() {
  for (const id of ["neighbors", "roster"]) {
    byId(id).addEventListener("click", ({ target }) => {
      const chosen = target instanceof Element ? target.closest("button, .history") : null;
      const button = chosen?.closest("tr, li")?.querySelector("button");
      if (button) showLink(`From ${button.name}`, `api/v1/neighbors/${button.value}/history`);
    });
  }
}

/** @param {View} view */
export function drawTable(view) {
  const { neighbors, bin_s } = view;
  const strongest = Math.max(1, ...neighbors.map((each) => Math.max(...heardLevels(each))));
  const top_db = Math.ceil(strongest / SCALE_STEP_DB) * SCALE_STEP_DB;
  const { key, direction } = order;
  const sorted = [...neighbors].sort((one, other) => direction * (key(one) - key(other)));
  setChildren(
    byId("neighbors"),
    sorted.map((neighbor) => row(view, neighbor, top_db)),
  );
  const hasLinks = neighbors.some(({ link }) => link !== "unknown");
  byId("table").classList.toggle("has-links", hasLinks);
  byId("nobody").hidden = neighbors.length > 0;
  const bins = neighbors[0]?.history_db.length;
  setText(
    "neighbors-note",
    bins ? `history: ${duration(bins * bin_s)}, 0 to ${top_db} dB; choose a node for more` : "",
  );
}

/** @type {(view: View, neighbor: Neighbor, top_db: number) => Element} */
function row(view, neighbor, top_db) {
  const extra = { class: "extra" };
  const badge = { class: "badge", title: "Saved earlier, and not heard since" };
  const news = (isSilent(view, neighbor) && "silent") || (isNew(view, neighbor) && "new") || "";
  const mark = news && !neighbor.restored ? [html("small", { class: "news" }, news)] : [];
  const strip = neighbor.restored ? html("span", badge, "restored") : bars(neighbor, top_db);
  return html(
    "tr",
    { class: neighbor.restored ? "restored" : news },
    html("th", { scope: "row" }, chooser(neighbor), ...who(neighbor)),
    neighbor.clipped
      ? html("td", { title: "The receiver clipped" }, `≥ ${fixed(neighbor.snr_db, 1)}`)
      : html("td", {}, fixed(neighbor.snr_db, 1)),
    html("td", { class: "history" }, strip),
    linkCell(neighbor),
    html("td", { class: "minor" }, signed(neighbor.cfo_hz / 1e3, 2)),
    html("td", extra, fixed(neighbor.delay_chips, 1)),
    html("td", extra, count(neighbor.bursts)),
    html("td", extra, fixed(neighbor.confidence, 3)),
    html("td", {}, ...mark, ago(view, neighbor.last_heard_s)),
  );
}

/** @param {Neighbor} neighbor */
function who({ address, name, verified }) {
  const title = `${address}, ${verified ? "which has proved the key" : "not verified"}`;
  return address
    ? [html("small", { class: "who", title }, (verified ? "✓ " : "") + (name ?? address))]
    : [];
}

/** @param {Neighbor} neighbor */
function linkCell({ link, reverse_snr_db, delivery_ratio }) {
  const details = [
    reverse_snr_db === null ? [] : `hears us at ${fixed(reverse_snr_db, 0, "dB")}`,
    delivery_ratio === null ? [] : `${fixed(100 * delivery_ratio, 0, "%")} delivered`,
  ].flat();
  const kind = html("span", link === "one-way" ? { class: "badge" } : {}, link);
  const notes = details.map((detail) => html("small", {}, detail));
  return html("td", { class: "link" }, kind, ...notes);
}

/** @type {(neighbor: Neighbor, top_db: number) => Element} */
function bars(neighbor, top_db) {
  const outlines = neighbor.history_db.map((level, bin) =>
    level === null ? "" : `M${bin} ${top_db}v${-Math.max(level, top_db / 20)}h.75V${top_db}z`,
  );
  const levels = heardLevels(neighbor);
  const label = levels.length ? `${Math.min(...levels)} to ${Math.max(...levels)} dB` : "not heard";
  const viewBox = `0 0 ${outlines.length} ${top_db}`;
  return svg(
    "svg",
    { viewBox, preserveAspectRatio: "none", role: "img", "aria-label": label },
    svg("path", { class: "signal", d: outlines.join("") }),
  );
}
