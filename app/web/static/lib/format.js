// Numbers, times and option names as people read them.

export const count = (value) => value.toLocaleString("en-US");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const percent = (share, decimals = 1) => `${Number((100 * share).toFixed(decimals))}%`;

export const level = (probability) => percent(probability, 6);

/** Plain, for a field or an address. `scale` is the size of the differences that matter. */
export function number(value, scale = value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const magnitude = (x) => Math.floor(Math.log10(Math.abs(x)));
  const spare = value && scale ? Math.max(magnitude(value) - magnitude(scale), 0) : 0;
  const rounded = Number(value.toPrecision(Math.min(digits + spare, 15)));
  const isExtreme = rounded !== 0 && (Math.abs(rounded) < 1e-6 || Math.abs(rounded) >= 1e15);
  return isExtreme ? rounded.toExponential() : String(rounded);
}

const SUPERSCRIPTS = { "-": "⁻", "+": "", ..."⁰¹²³⁴⁵⁶⁷⁸⁹" };

/** A plain number as it is printed: −12,345.6 or 2.5 × 10⁻⁹. */
function printed(plain) {
  const [digits, power] = plain.split("e");
  const grouped = digits.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
  const signed = Number(digits) === 0 ? grouped.replace("-", "") : grouped.replace("-", "−");
  return power ? `${signed} × 10${[...power].map((sign) => SUPERSCRIPTS[sign]).join("")}` : signed;
}

/** With `digits` digits of `scale`. Digits before the point are kept where they are few. */
export function readable(value, scale = value, digits = 3) {
  if (value === null || value === undefined) return "–";
  const decimals = digits - 1 - Math.floor(Math.log10(Math.abs(scale || value || 1)));
  const isOrdinary = decimals >= (digits > 2 ? -1 : 0) && decimals <= 8 && Math.abs(value) < 1e15;
  if (!isOrdinary) return printed(number(value, scale, digits));
  return printed(number(Number(value.toFixed(Math.max(decimals, 0))), undefined, 15));
}

/** With its unit: $1,200, or 21.5 °C. */
export function amount(value, unit, scale, digits) {
  const text = readable(value, scale, digits);
  if (!unit || text === "–") return text;
  return /^[A-Z]{0,2}\p{Sc}$/u.test(unit)
    ? text.replace(/^−?/, (sign) => sign + unit)
    : `${text} ${unit}`;
}

/** A value of the user's own, with its unit. */
export const exact = (value, unit) => amount(value, unit, value, 10);

export const signed = (value, unit) => (value > 0 ? "+" : "") + amount(value, unit);

export const range = (lower, upper, unit) =>
  [lower, upper]
    .map((end) => amount(end, unit, Math.min(upper - lower, Math.abs(end) * 10 || Infinity)))
    .join(" to ");

export const withUnit = (name, unit) =>
  unit && !name.split(/[()[\],]/).some((part, i) => i && part.trim() === unit)
    ? `${name} (${unit})`
    : name;

/** Values of a model's target, to the digits that `scale` calls for. A yes or no's are chances. */
export function outcome(model, value, scale, digits) {
  if (model.likelihood !== "binary") return amount(value, model.target_unit, scale, digits);
  return value === null
    ? "–"
    : `${readable(100 * value, Math.max(100 * Math.abs(value), 0.1), 2)}%`;
}

/** A change in those. */
export function shift(model, value, scale = value) {
  const sign = value > 0 ? "+" : "";
  if (model.likelihood !== "binary") return sign + amount(value, model.target_unit, scale);
  return `${sign}${readable(100 * value, 100 * scale, 2)} points`;
}

/** What a model predicts, within a sentence. */
export const predicted = ({ likelihood, target, positive }) =>
  likelihood === "binary" ? `the chance that ${target} is ${positive}` : target;

export const odds = (chance) =>
  chance < 1e-6 ? "under 1 in a million" : `1 in ${printed(number(1 / chance, undefined, 2))}`;

export const listed = (words) => new Intl.ListFormat("en-GB").format(words);

export const thinned = (shown, total) =>
  shown < total ? `Showing ${count(shown)} of ${count(total)} rows, drawn at random.` : "";

/** For a column of numbers: the same decimals for all, enough for three digits of `scale`. */
export function aligned(value, scale) {
  const decimals = Math.max(2 - Math.floor(Math.log10(scale)), 0);
  const isOrdinary = value !== null && decimals <= 8 && Math.abs(value) < 1e12;
  return isOrdinary ? printed(value.toFixed(decimals)) : readable(value, scale);
}

/** A value of the user's own: nothing is rounded away but the noise of binary fractions. */
export function cell(value) {
  if (value === null || value === undefined) return "–";
  return String(typeof value === "number" ? Number(value.toPrecision(14)) : value);
}

export const moment = (text) =>
  new Date(text).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export function duration(seconds) {
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  return `${Math.floor(seconds / 60)} min ${Math.floor(seconds % 60)} s`;
}

export const KERNELS = {
  squared_exponential: "squared exponential",
  matern52: "Matérn 5/2",
  matern32: "Matérn 3/2",
};

export const kernel = (name) => KERNELS[name] ?? name;

export const modelName = (model) => model.name ?? `Unnamed model of ${model.target}`;

/** Cut in the middle, since long names often differ only at their end. */
export function shortened(text, length) {
  const [letters, tail] = [[...text], Math.floor(length / 3)];
  if (letters.length <= length) return text;
  return [...letters.slice(0, length - tail - 1), "…", ...letters.slice(-tail)].join("");
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
