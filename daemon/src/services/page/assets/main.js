// Shows each answer, and says so when what is shown is no longer current.

import { drawCurve } from "./curve.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { plural } from "./format.js";
import { drawHealth } from "./health.js";
import { drawJournal } from "./journal.js";
import { poll } from "./poll.js";
import { drawRoster } from "./roster.js";
import { drawSlots, sizeSlots } from "./slots.js";
import { drawSpectrum } from "./spectrum.js";
import { judge, STATES } from "./state.js";
import { drawSummary } from "./summary.js";
import { drawTable, offerHistories, offerSorting } from "./table.js";
import { ago, isStale } from "./time.js";

/** @import { Status, View } from "./view.js" */

/** Rates and warnings look back over this many answers. */
const ANSWERS_KEPT = 10;

/** @type {{ view: View, at: Date } | undefined} */
let shown;

/**
 * Unbroken answers of one run of the daemon, oldest first.
 * @type {Status[]}
 */
let recent = [];

/** @type {(state: keyof STATES, reasons: string[], title?: string) => void} */
function setState(state, reasons, title = STATES[state]) {
  if (document.body.dataset.state !== state) {
    byId("state").textContent = STATES[state];
    // A selection must not hold on to the reasons for another state.
    byId("alert").replaceChildren();
  }
  document.body.dataset.state = state;
  document.title = [title, shown?.view.status.identity.receiver ?? [], "rollcall"]
    .flat()
    .join(" · ");
  // These count down, which a screen reader would read out every second.
  byId("alert").ariaLive = state === "asleep" || state === "down" ? "off" : "assertive";
  byId("alert").hidden = reasons.length === 0;
  setChildren(
    byId("alert"),
    reasons.map((reason) => html("p", {}, reason)),
  );
}

/** @param {View} view */
function markOldPlots(view) {
  const isOld = isStale(view);
  byId("main").classList.toggle("stale", isOld);
  for (const plot of ["curve", "slots", "spectrum"]) setText(`${plot}-age`, isOld ? age(view) : "");
}

/** @param {View} view */
function age(view) {
  if (view.status.phase === "finished") return "final";
  return view.silence_s === null ? "no samples yet" : `old: ${ago(view, view.status.time_s)}`;
}

function drawPlots() {
  if (!shown) return;
  // In this order, each has its final size when it is drawn.
  sizeSlots(shown.view);
  drawCurve(shown.view);
  drawSpectrum(shown.view);
  drawSlots(shown.view);
}

/** @param {View} view */
function answered(view) {
  const { status } = view;
  // Another version has other scripts.
  if (shown && shown.view.status.version !== status.version) return location.reload();
  const hasRestarted = status.uptime_s < (recent.at(-1)?.uptime_s ?? 0);
  recent = hasRestarted ? [status] : [...recent, status].slice(-ANSWERS_KEPT);
  const earlier = recent[0] ?? status;
  shown = { view, at: new Date() };

  const [state, reasons] = judge(view, earlier);
  const title = state === "live" ? plural(view.neighbors.length, "neighbor") : undefined;
  setState(state, reasons, title);
  byId("main").hidden = false;
  setText("name", status.identity.receiver);
  setText("description", status.identity.description);
  setText("version", `rollcall ${status.version}`);
  drawSummary(view, earlier);
  drawRoster(view);
  drawTable(view);
  drawJournal(view);
  markOldPlots(view);
  drawHealth(view, earlier);
  drawPlots();
}

/** @param {string} reason */
function failed(reason) {
  recent = [];
  const from = shown ? ` What you see is from ${shown.at.toLocaleString()}.` : "";
  if (shown?.view.status.phase === "finished")
    setState("finished", [`The daemon has ended after its round.${from}`]);
  else setState("gone", [`${reason}${from} This page keeps trying.`]);
}

function paused() {
  recent = [];
  setState("waiting", [], "Paused");
}

offerSorting(() => shown && drawTable(shown.view));
offerHistories();
addEventListener("resize", drawPlots);
await poll({ answered, failed, paused }, "daemon");
