// Asks the server again and again, while the page can be seen.

const PAUSE_MS = 1000;
const PATIENCE_MS = 5000;

/**
 * @template View
 * @typedef {object} Listener
 * @property {(view: View) => void} answered
 * @property {(reason: string) => void} failed
 * @property {() => void} paused
 */

/** @type {<View>(listener: Listener<View>, server: string) => Promise<void>} */
export async function poll(listener, server) {
  for (;;) {
    if (document.hidden) {
      listener.paused();
      await new Promise((shown) => {
        document.addEventListener("visibilitychange", shown, { once: true });
      });
    } else {
      await ask(listener, server);
      await new Promise((elapsed) => setTimeout(elapsed, PAUSE_MS));
    }
  }
}

/** @type {<View>(listener: Listener<View>, server: string) => Promise<void>} */
async function ask(listener, server) {
  const answer = await fetchView(server);
  if (typeof answer === "string") return listener.failed(answer);
  try {
    listener.answered(answer);
  } catch (error) {
    reportError(error);
    listener.failed(`This page cannot show the ${server}'s answer.`);
  }
}

/**
 * The view, or why there is none.
 * @param {string} server
 */
async function fetchView(server) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  try {
    const answer = await fetch("page/view", { signal });
    if (!answer.ok) return `The ${server}'s address answers with HTTP status ${answer.status}.`;
    return await answer.json();
  } catch {
    return `The ${server} ${signal.aborted ? "does not answer in time" : "cannot be reached"}.`;
  }
}
