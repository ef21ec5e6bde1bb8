// Numbers as the user types them: with the decimal mark of their own data.

import { cell } from "./format.js";

const SHAPES = {
  ".": /^(\d*|[1-9]\d{0,2}(?:[,'’\s]\d{3})+)(?:\.(\d*))?$/,
  ",": /^(\d*|[1-9]\d{0,2}(?:[.'’\s]\d{3})+)(?:,(\d*))?$/,
};

export const LOCAL_DECIMAL = (1.5).toLocaleString().includes(",") ? "," : ".";

/** Null for what is no plain number. The other mark counts only where `decimal` makes no sense. */
export function readNumber(text, decimal) {
  const [, sign, digits = "", power = ""] =
    text
      .replace(/\p{Sc}/u, "")
      .trim()
      .match(/^([-+−]?)(.*?)(e[-+]?\d+)?$/i) ?? [];
  const parts = digits.match(SHAPES[decimal]) ?? digits.match(SHAPES[decimal === "," ? "." : ","]);
  if (!parts || !/\d/.test(digits)) return null;
  const value = Number(`${parts[1].replace(/\D/g, "")}.${parts[2] ?? ""}0${power}`);
  if (!Number.isFinite(value)) return null;
  return sign === "-" || sign === "−" ? -value : value;
}

/** For a field, from which `readNumber` reads it back. */
export const typedNumber = (value, decimal) => cell(value).replace(".", decimal);

/** With spaces between the thousands, which nobody takes for a decimal mark. */
export const plainNumber = (value, decimal) =>
  typedNumber(value, decimal).replace(/\d+/, (whole) =>
    whole.replace(/\B(?=(\d{3})+$)/g, "\u00a0"),
  );
