// Asks the daemon again and again, while the page can be seen.

/** @import { View } from "./view.js" */

const PAUSE_MS = 1000;
const PATIENCE_MS = 5000;

/**
 * @typedef {object} Listener
 * @property {(view: View) => void} answered
 * @property {(reason: string) => void} failed
 * @property {() => void} paused
 */

/** @param {Listener} listener */
export async function poll(listener) {
  for (;;) {
    if (document.hidden) {
      listener.paused();
      await new Promise((shown) => {
        document.addEventListener("visibilitychange", shown, { once: true });
      });
    } else {
      await ask(listener);
      await new Promise((elapsed) => setTimeout(elapsed, PAUSE_MS));
    }
  }
}

/** @param {Listener} listener */
async function ask(listener) {
  const answer = await fetchView();
  if (typeof answer === "string") return listener.failed(answer);
  try {
    listener.answered(answer);
  } catch (error) {
    reportError(error);
    listener.failed("This page cannot show the daemon's answer.");
  }
}

/** @returns {Promise<View | string>} The view, or why there is none. */
async function fetchView() {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  try {
    const answer = await fetch("page/view", { signal });
    if (!answer.ok) return `The daemon's address answers with HTTP status ${answer.status}.`;
    return await answer.json();
  } catch {
    return signal.aborted ? "The daemon does not answer in time." : "The daemon cannot be reached.";
  }
}
