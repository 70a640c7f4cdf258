// Shows each answer about the whole network, and says so when what is shown is no longer current.

import { byId, setText } from "../dom.js";
import { plural } from "../format.js";
import { poll } from "../poll.js";
import { drawLists, isFaulty } from "./lists.js";
import { drawMap } from "./map.js";
import { drawMatrix } from "./matrix.js";

/** @import { View } from "./network.js" */

/** @type {{ view: View, at: Date } | undefined} */
let shown;
const filter = /** @type {HTMLInputElement} */ (byId("filter"));

/** @type {(state: string, word: string, alert?: string) => void} */
function setState(state, word, alert = "") {
  document.body.dataset.state = state;
  document.title = `${word} · Network · rollcall`;
  setText("state", word);
  setText("alert", alert);
  byId("alert").hidden = !alert;
}

function draw() {
  if (!shown) return;
  const { view } = shown;
  const wanted = filter.value.trim().toLowerCase();
  const isWanted = view.rows.map(({ name }) => name.toLowerCase().includes(wanted));
  const narrowed = { ...view, links: view.links.filter(([row]) => isWanted[row]) };
  drawLists(narrowed, isWanted);
  drawMatrix(narrowed, isWanted);
  drawMap(narrowed);
}

/** @param {View} view */
function answered(view) {
  // Another version has other scripts.
  if (shown && shown.view.version !== view.version) return location.reload();
  shown = { view, at: new Date() };
  for (const { name, column } of view.rows) {
    const sender = view.columns[column ?? -1];
    if (sender && sender.name === `${sender.node}`) sender.name = name;
  }
  const oneWay = view.links.filter(([, , , link]) => link === "one-way").length;
  const daemons = new Set(view.rows.map(({ daemon }) => daemon)).size;
  if (view.rows.some(isFaulty)) setState("warning", "Needs attention");
  else setState("live", "Live");
  const links = plural(view.links.length, "link") + (oneWay ? `, ${oneWay} of them one-way` : "");
  setText("description", `${plural(daemons, "daemon")} with ${links}`);
  setText("version", `rollcall ${view.version}`);
  byId("main").hidden = false;
  draw();
}

/** @param {string} reason */
function failed(reason) {
  const from = shown ? ` What you see is from ${shown.at.toLocaleString()}.` : "";
  setState("gone", "No contact", `${reason}${from} This page keeps trying.`);
}

filter.addEventListener("input", draw);
addEventListener("resize", draw);
await poll({ answered, failed, paused: () => setState("waiting", "Paused") }, "server");
