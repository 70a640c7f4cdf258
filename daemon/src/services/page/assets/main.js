// Shows each answer, and says so when what is shown is no longer current.

import { drawCurve } from "./curve.js";
import { byId, setText } from "./dom.js";
import { plural } from "./format.js";
import { drawHealth, troubles } from "./health.js";
import { poll } from "./poll.js";
import { drawSlots } from "./slots.js";
import { drawSpectrum } from "./spectrum.js";
import { drawSummary } from "./summary.js";
import { drawTable } from "./table.js";

/** @import { Status, View } from "./view.js" */

/** Rates and warnings look back over this many answers. */
const ANSWERS_KEPT = 10;

const STATES = {
  live: "Live",
  warning: "Needs attention",
  down: "Not receiving",
  gone: "No contact",
  waiting: "Connecting",
};

/** @type {{ view: View, at: Date } | undefined} */
let shown;

/**
 * Unbroken answers of one run of the daemon, oldest first.
 * @type {Status[]}
 */
let recent = [];

/** @type {(state: keyof STATES, alert: string, title?: string) => void} */
function setState(state, alert, title = STATES[state]) {
  document.body.dataset.state = state;
  document.title = `${title} · rollcall`;
  setText("state", STATES[state]);
  byId("alert").hidden = !alert;
  setText("alert", alert);
}

function drawPlots() {
  if (!shown) return;
  // In this order, each has its final size when it is drawn.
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

  const alert = troubles(status, earlier).join(" ");
  if (!status.health.ok) setState("down", alert);
  else if (alert) setState("warning", alert);
  else setState("live", "", plural(view.neighbors.length, "neighbor"));
  byId("main").hidden = false;
  setText("description", status.identity.description);
  setText("version", `rollcall ${status.version}`);
  drawSummary(view, earlier);
  drawTable(view);
  drawHealth(view, earlier);
  drawPlots();
}

/** @param {string} reason */
function failed(reason) {
  recent = [];
  const age = shown ? ` What you see is from ${shown.at.toLocaleString()}.` : "";
  setState("gone", `${reason}${age} This page keeps trying.`);
}

function paused() {
  recent = [];
  setState("waiting", "", "Paused");
}

addEventListener("resize", drawPlots);
await poll({ answered, failed, paused });
