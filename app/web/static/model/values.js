// One value of an input, in a form.

import { valueText } from "../charts/bands.js";
import { field, h, select, suggestions } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";

const MAX_LISTED = 50; // more categories than this are typed, with suggestions

/** With `blank`, the text for no value, the control may be left empty. */
export function valueControl(input, value, blank) {
  const levels = input.type === "boolean" ? ["false", "true"] : input.categories;
  if (levels.length && levels.length <= MAX_LISTED) {
    const options = blank ? [...levels, ["", blank]] : levels;
    return select(options, value === null ? "" : String(value));
  }
  return h("input", {
    value: value === null ? "" : valueText(input, value),
    placeholder: blank ?? valueText(input, input.typical),
    autocomplete: "off",
  });
}

export function valueField(input, control, ...more) {
  const unit = input.type === "timestamp" ? time.zoneName(input.timezone) : input.unit;
  const list = input.categories.length > MAX_LISTED && suggestions(control, input.categories);
  return field(format.withUnit(input.name, unit), control, list, more);
}

/** Null if blank. A number goes as one: as text, 1.234 would be read with the table's decimal mark. */
export function valueOf(input, control) {
  const text = input.type === "category" ? control.value : control.value.trim();
  if (!text) return null;
  if (input.type === "boolean") return text === "true";
  if (input.type === "timestamp") return time.untyped(text, input.timezone);
  const isPlain =
    /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) && Number.isFinite(Number(text));
  return input.type === "number" && isPlain ? Number(text) : text;
}
