// The network in words: what is wrong, the daemons, and the worst links.

import { byId, html, setChildren } from "../dom.js";
import { duration, fixed, plural, prefixed } from "../format.js";
import { showLink } from "../link.js";

/** @import { Link, Row, View } from "./network.js" */

const LINKS_LISTED = 30;

/** @param {Row} row */
export const isFaulty = ({ state }) => state !== "live" && state !== "asking";

/** @type {(view: View, link: Link) => string} */
const title = ({ rows, columns }, [row, column]) => `${columns[column]?.name} → ${rows[row]?.name}`;

/** @type {(view: View, link: Link) => string} */
export function describe(view, link) {
  const [row, , snr_db, kind, delivery] = link;
  const hertz = view.rows[row]?.frequency_hz;
  const facts = [
    fixed(snr_db, 1, "dB"),
    kind === "unknown" ? [] : kind,
    delivery === null ? [] : `${fixed(100 * delivery, 0, "%")} delivered`,
    hertz ? prefixed(hertz, "Hz", 7) : [],
  ];
  return `${title(view, link)}: ${facts.flat().join(", ")}`;
}

/** @type {(view: View, link: Link) => void} */
export function choose(view, link) {
  const [row, column] = [view.rows[link[0]], view.columns[link[1]]];
  const route = `daemons/${row?.daemon}/neighbors/${column?.key}/history`;
  showLink(title(view, link), route, row?.frequency_hz);
}

/** @param {Row} row */
const ownPage = ({ name, url }) => html("a", url ? { href: url } : {}, name);

/** @param {Row} row */
function fault(row) {
  const since = row.answered_ago_s === null ? "" : ` for ${duration(row.answered_ago_s)}`;
  const what = row.state === "silent" ? ` is silent${since}` : "";
  return html("li", { class: row.state }, ownPage(row), `${what}: ${row.message}`);
}

/** @type {(view: View, isWanted: boolean[]) => void} */
export function drawLists(view, isWanted) {
  const { rows, links } = view;
  const isFirst = rows.map((row, index) => row.daemon !== rows[index - 1]?.daemon);
  const faulty = rows.filter((row, index) => isFirst[index] && isFaulty(row));
  byId("attention").hidden = faulty.length === 0;
  setChildren(byId("faults"), faulty.map(fault));

  const heard = rows.map(() => 0);
  for (const [row] of links) heard[row] = (heard[row] ?? 0) + 1;
  const daemons = rows.flatMap((row, index) => {
    const isKnown = row.state !== "silent" && row.state !== "asking";
    const note = isKnown ? plural(heard[index] ?? 0, "neighbor") : row.state;
    const entry = html("li", { class: row.state }, ownPage(row), " ", html("small", {}, note));
    return isFirst[index] && isWanted[index] ? entry : [];
  });
  setChildren(byId("daemons"), daemons);

  /** @param {Link} link */
  const rank = ([, , snr_db, kind]) => snr_db - (kind === "one-way" ? 1000 : 0);
  const worst = [...links].sort((one, other) => rank(one) - rank(other)).slice(0, LINKS_LISTED);
  setChildren(
    byId("links"),
    worst.map((link, index) => {
      const attributes = {
        type: "button",
        value: index,
        class: link[3] === "one-way" ? "bad" : "",
      };
      return html("li", {}, html("button", attributes, describe(view, link)));
    }),
  );
  byId("links").onclick = ({ target }) => {
    const link = target instanceof HTMLButtonElement && worst[Number(target.value)];
    if (link) choose(view, link);
  };
}
