// Numbers as people read them.

export const UNKNOWN = "–";

/** @type {(value: number | null, digits: number, unit?: string) => string} */
export function fixed(value, digits, unit = "") {
  if (value === null) return UNKNOWN;
  const text = value.toFixed(digits).replace("-", Number(value.toFixed(digits)) === 0 ? "" : "−");
  return `${text} ${unit}`.trim();
}

/** @type {(value: number, digits: number) => string} */
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);

/** @param {number} value */
export const count = (value) => value.toLocaleString("en").replaceAll(",", "\u202f");

/** @type {(value: number, noun: string) => string} */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @type {(value: number, unit: string, digits?: number) => string} */
export function prefixed(value, unit, digits = 3) {
  const power = Math.min(3, Math.max(-2, Math.floor(Math.log10(value || 1) / 3)));
  const prefix = ["µ", "m", "", "k", "M", "G"][power + 2];
  return `${Number((value / 1000 ** power).toPrecision(digits))} ${prefix}${unit}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 10) return fixed(seconds, 1, "s");
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}
