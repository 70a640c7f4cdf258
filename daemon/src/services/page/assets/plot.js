// Axes and shapes, drawn at the size that the style sheet gives a plot.

import { byId, svg } from "./dom.js";
import { fixed } from "./format.js";

/** @typedef {[low: number, high: number]} Range */
/** @typedef {[x: number, y: number]} Point */
/** @typedef {[value: number, label: string]} Tick */

/** In multiples of the text's size. */
const MARGIN = { left: 3.2, right: 0.5, top: 0.7, bottom: 1.8 };

/** @type {(value: number, low: number, high: number) => number} */
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

/**
 * At most about `most` round values, no closer than `finest`.
 * @type {(range: Range, most: number, finest?: number) => Tick[]}
 */
function ticks([low, high], most, finest = 0) {
  const rough = Math.max(finest, (high - low) / Math.max(1, most));
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const digits = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 20);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return [value, fixed(value, digits)];
  });
}

export class Plot {
  /**
   * Empties the element `id`. What is drawn later lies on top.
   * @param {string} id
   * @param {string} description For those who cannot see it.
   * @param {Range} xRange
   * @param {Range} yRange
   */
  constructor(id, description, xRange, yRange) {
    this.element = byId(id);
    this.element.replaceChildren();
    this.element.setAttribute("aria-label", description);
    const { width, height } = this.element.getBoundingClientRect();
    this.em = Number.parseFloat(getComputedStyle(this.element).fontSize);
    this.left = MARGIN.left * this.em;
    this.top = MARGIN.top * this.em;
    this.width = Math.max(1, width - this.left - MARGIN.right * this.em);
    this.height = Math.max(1, height - this.top - MARGIN.bottom * this.em);
    this.xRange = xRange;
    this.yRange = yRange;
  }

  /** @param {number} value */
  x(value) {
    const [low, high] = this.xRange;
    return this.left + this.width * clamp((value - low) / (high - low), 0, 1);
  }

  /** @param {number} value */
  y(value) {
    const [low, high] = this.yRange;
    return this.top + this.height * clamp((high - value) / (high - low), 0, 1);
  }

  /**
   * The values under a pointer.
   * @param {MouseEvent} event
   * @returns {Point}
   */
  at({ clientX, clientY }) {
    const { left, top } = this.element.getBoundingClientRect();
    const [[x0, x1], [y0, y1]] = [this.xRange, this.yRange];
    return [
      x0 + ((x1 - x0) * (clientX - left - this.left)) / this.width,
      y1 - ((y1 - y0) * (clientY - top - this.top)) / this.height,
    ];
  }

  /** @param {number} [finest] */
  xTicks(finest) {
    const digits = this.xRange[1].toFixed(0).length;
    return ticks(this.xRange, this.width / (Math.max(6, digits + 1) * this.em), finest);
  }

  /** @param {number} [finest] */
  yTicks(finest) {
    return ticks(this.yRange, this.height / (2 * this.em), finest);
  }

  /**
   * @param {Tick[]} xTicks
   * @param {Tick[]} yTicks
   */
  axes(xTicks, yTicks) {
    const right = this.left + this.width;
    for (const [value, label] of xTicks) {
      const x = this.x(value);
      this.path("grid", `M${x} ${this.top}v${this.height}`);
      const isAtEdge = right - x < 0.3 * this.em * label.length;
      this.text(label, x, this.top + this.height + 1.1 * this.em, isAtEdge ? "end" : "middle");
    }
    for (const [value, label] of yTicks) {
      this.path("grid", `M${this.left} ${this.y(value)}H${right}`);
      this.text(label, this.left - 0.5 * this.em, this.y(value), "end");
    }
  }

  /**
   * @param {string} style
   * @param {Point[]} points
   */
  line(style, points) {
    this.path(`line ${style}`, this.#through(points));
  }

  /**
   * A line, shaded underneath.
   * @param {string} style
   * @param {Point[]} points
   */
  area(style, points) {
    const [first] = points;
    if (!first) return;
    const floor = `V${this.top + this.height}H${this.x(first[0])}z`;
    this.path(`area ${style}`, this.#through(points) + floor);
    this.line(style, points);
  }

  /**
   * Rectangles, each at least a pixel each way.
   * @param {string} style
   * @param {[x: Range, y: Range][]} boxes
   */
  boxes(style, boxes) {
    const outlines = boxes.map(([[x0, x1], [y0, y1]]) => {
      const width = Math.max(1, this.x(x1) - this.x(x0));
      const height = Math.max(1, this.y(y0) - this.y(y1));
      return `M${this.x(x0)} ${this.y(y1)}h${width}v${height}h${-width}z`;
    });
    this.path(style, outlines.join(""));
  }

  /** @param {string} text */
  notice(text) {
    this.text(text, this.left + this.width / 2, this.top + this.height / 2, "middle");
  }

  /**
   * @param {string} style
   * @param {string} d
   */
  path(style, d) {
    this.element.append(svg("path", { class: style, d }));
  }

  /**
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {"middle" | "end"} anchor
   */
  text(text, x, y, anchor) {
    this.element.append(svg("text", { x, y, "text-anchor": anchor }, text));
  }

  /** @param {Point[]} points */
  #through(points) {
    return points.map(([x, y], index) => `${index ? "L" : "M"}${this.x(x)} ${this.y(y)}`).join("");
  }
}
