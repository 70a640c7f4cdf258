// The history of the link that was chosen. The server draws it.

import { byId, html, setText } from "./dom.js";
import { fixed } from "./format.js";

/** @import { LinkHistory } from "./view.js" */

const REFRESH_MS = 3000;
const SPANS = { "10 minutes": 600, "1 hour": 3600, "12 hours": 43_200, "24 hours": 86_400 };

/** @type {{ route: string, frequency_hz: number | null } | undefined} */
let chosen;
/** @type {LinkHistory | undefined} */
let history;
/** Counts requests, so that a slow answer cannot replace a later one. */
let latest = 0;
let timer = 0;

const dialog = document.createElement("dialog");
const span = document.createElement("select");

/** @type {(format: string, more?: Record<string, string>) => string} */
function address(format, more = {}) {
  const query = new URLSearchParams({ format, span_s: span.value, ...more });
  if (chosen?.frequency_hz) query.set("frequency_hz", `${chosen.frequency_hz}`);
  return `${chosen?.route}?${query}`;
}

/** @param {string} url */
async function fetchText(url) {
  const answer = await fetch(url, { signal: AbortSignal.timeout(10_000) });
  const text = await answer.text();
  if (!answer.ok) throw new Error(text);
  return text;
}

async function refresh() {
  const request = ++latest;
  clearTimeout(timer);
  if (!dialog.open) return;
  for (const format of ["json", "csv"])
    byId(`link-${format}`).setAttribute("href", address(format));
  const width = `${Math.round(byId("link-plot").clientWidth)}`;
  const utc_offset_s = `${-60 * new Date().getTimezoneOffset()}`;
  try {
    if (!document.hidden) {
      const urls = [address("json"), address("svg", { width, utc_offset_s })];
      const [json = "", plot = ""] = await Promise.all(urls.map(fetchText));
      if (request !== latest) return;
      history = JSON.parse(json);
      const picture = new DOMParser().parseFromString(plot, "image/svg+xml").documentElement;
      byId("link-plot").replaceChildren(picture);
      setText("link-note", summary());
    }
  } catch (error) {
    if (request !== latest) return;
    setText("link-note", `No current history: ${error instanceof Error ? error.message : error}`);
  }
  timer = window.setTimeout(refresh, REFRESH_MS);
}

/** @param {LinkHistory["samples"][0]} sample */
function describe({ unix_time_s, snr_db, delivery_ratio }) {
  const level = snr_db === null ? "not heard" : fixed(snr_db, 1, "dB");
  const share = delivery_ratio === null ? "" : `, ${fixed(100 * delivery_ratio, 0, "%")} delivered`;
  return `${new Date(1000 * unix_time_s).toLocaleTimeString()}: ${level}${share}.`;
}

function summary() {
  const heard = history?.samples.filter(({ snr_db }) => snr_db !== null) ?? [];
  const [levels, last] = [heard.map(({ snr_db }) => Number(snr_db)), heard.at(-1)];
  if (!last) return "Not heard in this time.";
  const range = `${fixed(Math.min(...levels), 1)} to ${fixed(Math.max(...levels), 1, "dB")}`;
  return `${range}. Last heard at ${describe(last)}`;
}

/** @param {MouseEvent} event */
function readOut({ clientX }) {
  const [first] = history?.samples ?? [];
  // The widest line of the grid spans the time axis.
  const lines = [...dialog.querySelectorAll("line")].map((line) => line.getBoundingClientRect());
  const [axis] = lines.sort((one, other) => other.width - one.width);
  if (!history || !first || !axis) return;
  const end_s = history.unix_time_s;
  const length_s = Math.max(30, end_s - first.unix_time_s);
  const time_s = end_s - (length_s * (axis.right - clientX)) / axis.width;
  const sample = history.samples.find(
    ({ unix_time_s, duration_s }) => Math.abs(time_s - unix_time_s) <= duration_s / 2,
  );
  setText("link-value", sample ? describe(sample) : "");
}

/** @type {(title: string, route: string, frequency_hz?: number | null) => void} */
export function showLink(title, route, frequency_hz = null) {
  [chosen, history] = [{ route, frequency_hz }, undefined];
  byId("link-title").textContent = title;
  for (const id of ["link-plot", "link-note", "link-value"]) byId(id).replaceChildren();
  dialog.showModal();
  void refresh();
}

span.append(...Object.entries(SPANS).map(([name, value]) => html("option", { value }, name)));
span.ariaLabel = "How far back";
span.onchange = refresh;
const close = html("button", { type: "button" }, "Close");
close.addEventListener("click", () => dialog.close());
const plot = html("div", { id: "link-plot", role: "img", "aria-labelledby": "link-note" });
dialog.id = "link";
dialog.setAttribute("aria-labelledby", "link-title");
dialog.append(
  html("div", { class: "heading" }, html("h2", { id: "link-title" }), close),
  plot,
  html("p", { id: "link-value" }),
  html("p", { id: "link-note" }),
  html(
    "p",
    { class: "controls" },
    span,
    html("a", { id: "link-csv", download: "link.csv" }, "CSV"),
    html("a", { id: "link-json", download: "link.json" }, "JSON"),
  ),
);
document.body.append(dialog);
byId("link-plot").onpointermove = readOut;
byId("link-plot").onpointerdown = readOut;
addEventListener("resize", refresh);
