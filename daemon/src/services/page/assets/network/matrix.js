// A row for each receiver and a column for each sender. Each shade is one path, however many links it has.

import { byId, html, setChildren, setText, svg } from "../dom.js";
import { fixed } from "../format.js";
import { GRADES, gradeOf } from "../grades.js";
import { choose, describe, isFaulty } from "./lists.js";

/** @import { Link, View } from "./network.js" */

/** In pixels: the range of a cell, and the least that holds a name or a number. */
const CELL = { min: 2, max: 40, named: 13, numbered: 24 };
const NAME_LETTERS = 12;
const LETTER_PIXELS = 7;
const HINT = "Rows listen, and columns send. Choose a cell for its history.";

/** @param {string} name */
export const shortened = (name) =>
  name.length > NAME_LETTERS ? `${name.slice(0, 3)}…${name.slice(4 - NAME_LETTERS)}` : name;

/** @type {MouseEvent | undefined} */
let pointer;

/** @type {(view: View, isWanted: boolean[]) => void} */
export function drawMatrix(view, isWanted) {
  const heard = new Set(view.links.map(([, column]) => column));
  const rows = [...view.rows.entries()].filter(([index]) => isWanted[index]);
  const columns = [...view.columns.entries()].filter(
    ([index]) => heard.has(index) || rows.length === view.rows.length,
  );
  const [left = 0, top = 0] = [rows, columns].map(
    (all) => 8 + LETTER_PIXELS * Math.max(0, ...all.map(([, { name }]) => shortened(name).length)),
  );
  const room = (byId("matrix-room").clientWidth - left) / Math.max(1, columns.length);
  const cell = Math.max(CELL.min, Math.min(CELL.max, Math.floor(room)));
  const ys = new Map(rows.map(([index], place) => [index, top + place * cell]));
  const xs = new Map(columns.map(([index], place) => [index, left + place * cell]));
  const [width, height] = [Math.max(1, columns.length) * cell, rows.length * cell];

  /** @param {Link} link */
  const corner = ([row, column]) => ({ x: xs.get(column) ?? 0, y: ys.get(row) ?? 0 });
  const side = cell < CELL.named ? cell : cell - 1;
  /** @param {Link} link */
  const styleOf = ([, , snr_db, kind]) => (kind === "one-way" ? "one-way" : gradeOf(snr_db));
  const kinds = [...GRADES, { style: "one-way", label: "one-way: the sender does not hear back" }];
  const shades = kinds.map(({ style }) => {
    const corners = view.links.filter((link) => styleOf(link) === style).map(corner);
    const d = corners.map(({ x, y }) => `M${x} ${y}h${side}v${side}h${-side}z`).join("");
    return svg("path", { class: style, d });
  });
  const numbers = (cell < CELL.numbered ? [] : view.links).map((link) => {
    const { x, y } = corner(link);
    const attributes = { x: x + side / 2, y: y + side / 2, class: `number ${styleOf(link)}` };
    return svg("text", attributes, fixed(link[2], 0));
  });
  const bands = rows
    .filter(([, row]) => isFaulty(row))
    .map(([index, { state }]) =>
      svg("rect", { class: state, x: 0, y: ys.get(index) ?? 0, width: left + width, height: side }),
    );
  const every = Math.ceil(CELL.named / cell);
  /** @type {(_: unknown, place: number) => boolean} */
  const isNamed = (_, place) => place % every === 0;
  const names = [
    ...rows.filter(isNamed).map(([index, { name }]) => {
      const y = (ys.get(index) ?? 0) + side / 2;
      return svg("text", { x: left - 5, y, "text-anchor": "end" }, shortened(name));
    }),
    ...columns.filter(isNamed).map(([index, { name }]) => {
      const transform = `translate(${(xs.get(index) ?? 0) + side / 2} ${top - 5})rotate(-90)`;
      return svg("text", { transform }, shortened(name));
    }),
  ];
  const matrix = byId("matrix");
  matrix.setAttribute("width", `${left + width}`);
  matrix.setAttribute("height", `${top + height}`);
  const ground = svg("rect", { class: "ground", x: left, y: top, width, height });
  setChildren(matrix, [ground, ...bands, ...shades, ...numbers, ...names]);
  setChildren(
    byId("grades"),
    kinds.map(({ style, label }) => html("span", { class: `key ${style}` }, label)),
  );

  /** @param {MouseEvent | undefined} event */
  const linkAt = (event) => {
    const box = matrix.getBoundingClientRect();
    const row = event && rows[Math.floor((event.clientY - box.top - top) / cell)];
    const column = event && columns[Math.floor((event.clientX - box.left - left) / cell)];
    return view.links.find((link) => link[0] === row?.[0] && link[1] === column?.[0]);
  };
  /** @param {MouseEvent | undefined} event */
  const follow = (event) => {
    pointer = event;
    const link = linkAt(event);
    setText("matrix-note", link ? describe(view, link) : HINT);
  };
  matrix.onpointermove = follow;
  matrix.onpointerleave = () => follow(undefined);
  matrix.onclick = (event) => {
    const link = linkAt(event);
    if (link) choose(view, link);
  };
  follow(pointer);
}
