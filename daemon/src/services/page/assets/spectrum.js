// The spectrum of what the source gives, with the channel and its other users marked.

import { setText } from "./dom.js";
import { fixed, prefixed } from "./format.js";
import { Plot } from "./plot.js";

/** @import { Point, Range } from "./plot.js" */
/** @import { Occupancy, Spectrum, View } from "./view.js" */

const MIN_RANGE_DB = 40;
const GREATEST_RANGE_DB = 120;

/** @param {View} view */
export function drawSpectrum({ spectrum, status }) {
  if (!spectrum) {
    new Plot("spectrum", "No samples yet", [0, 1], [0, 1]).notice("No samples yet");
    return setText("spectrum-note", "");
  }
  const { bandwidth_hz, frequency_hz } = status.identity;
  const { sample_rate, offset_hz, mean_dbfs, peak_dbfs } = spectrum;
  const [unit_hz, unit] = frequency_hz ? [1e6, "MHz"] : [1e3, "kHz from the channel"];
  /** @param {number} hz From the channel's centre. */
  const place = (hz) => ((frequency_hz ?? 0) + hz) / unit_hz;
  /** @param {number} bin */
  const placeOfBin = (bin) => place((bin / mean_dbfs.length - 0.5) * sample_rate - offset_hz);
  /** @type {(levels: number[]) => Point[]} */
  const trace = (levels) => levels.map((level, bin) => [placeOfBin(bin), level]);

  const resolution = prefixed(spectrum.resolution_hz, "Hz", 2);
  const { occupancy } = status;
  const others = occupancy ? ` ${describe(occupancy)}` : "";
  setText("spectrum-note", `dBFS in ${resolution}, against ${unit}.${others}`);

  const strongest = Math.max(...peak_dbfs);
  const where = fixed(placeOfBin(peak_dbfs.indexOf(strongest)), frequency_hz ? 3 : 1, unit);
  const description = `Strongest: ${fixed(strongest, 1, "dBFS")} at ${where}`;
  /** @type {Range} */
  const span = [placeOfBin(0), placeOfBin(mean_dbfs.length)];
  const plot = new Plot("spectrum", description, span, levelRange(spectrum));
  const half_hz = bandwidth_hz / 2;
  plot.boxes("channel", [[[place(-half_hz), place(half_hz)], plot.yRange]]);
  if (occupancy) shade(plot, occupancy, place);
  plot.axes(plot.xTicks(), plot.yTicks(10));
  plot.line("second thin", trace(peak_dbfs));
  plot.area("signal thin", trace(mean_dbfs));
}

/** @type {(occupancy: Occupancy) => string} */
const describe = ({ share, loss_db }) =>
  `Others occupy ${fixed(100 * share, 1, "%")} of the channel, which costs ${fixed(loss_db, 1, "dB")}.`;

/**
 * Hangs a bar over each band, which reaches the floor if the band is always occupied.
 * @param {Plot} plot
 * @param {Occupancy} occupancy
 * @param {(hz: number) => number} place
 */
function shade(plot, { span_hz, by_frequency }, place) {
  const [low, high] = plot.yRange;
  /** @param {number} band */
  const edge = (band) => place((band / by_frequency.length - 0.5) * span_hz);
  /** @type {[Range, Range][]} */
  const bars = by_frequency.map((share, band) => [
    [edge(band), edge(band + 1)],
    [high - share * (high - low), high],
  ]);
  const tallEnough = bars.filter(([, [bottom]]) => plot.y(bottom) - plot.top >= 1);
  plot.boxes("occupied", tallEnough);
}

/**
 * In whole tens, so that the scale mostly stands still.
 * @type {(spectrum: Spectrum) => Range}
 */
function levelRange({ mean_dbfs, peak_dbfs }) {
  const high = 10 * Math.ceil((Math.max(...peak_dbfs) + 2) / 10);
  const low = 10 * Math.floor((Math.min(...mean_dbfs) - 2) / 10);
  return [Math.max(low, high - GREATEST_RANGE_DB), Math.max(high, low + MIN_RANGE_DB)];
}
