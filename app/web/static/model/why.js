// Why a prediction is what it is: what each input, or each part of a series, adds.

import { failure, fill, h, loading } from "../lib/dom.js";
import * as format from "../lib/format.js";

const MOST_LISTED = 10;

/** It is worked out only while it is open. */
export function whyPart(state) {
  const { memory } = state;
  const place = h("div.stack.tight", { role: "region", "aria-label": "Why" }, loading("Loading"));
  function ontoggle() {
    memory.isWhyOpen = element.open;
    state.set({});
  }
  const element = h(
    "details",
    { open: memory.isWhyOpen, ontoggle },
    h("summary", {}, "Why this prediction?"),
    place,
  );
  state.follow(
    place,
    "why",
    () => (memory.isWhyOpen ? state.rowOptions : null),
    (found) => fill(place, reasons(state, found)),
    (error) => fill(place, failure("It cannot be explained", error)),
  );
  return element;
}

function reasons(state, { base, contributions }) {
  const { model, isSeries } = state;
  const sum = (parts) => parts.reduce((total, [, value]) => total + value, 0);
  const isSet = ([name]) => isSeries || state.held(name) !== null;
  const spoken = ([name, value]) => [state.input(name) ? name : name.replaceAll("_", " "), value];
  const ranked = contributions
    .filter((part) => isSet(part) && !(isSeries && part[1] === 0))
    .map(spoken)
    .sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  const [rest, unset] = [ranked.splice(MOST_LISTED), contributions.filter((part) => !isSet(part))];
  if (rest.length) ranked.push([`${rest.length} more`, sum(rest)]);
  if (unset.length && ranked.length) ranked.push(["The inputs left blank", sum(unset)]);
  if (!ranked.length) return h("p.hint", {}, "Nothing is set yet, so this is about the average.");
  const largest = Math.max(...ranked.map(([, value]) => Math.abs(value)));
  const line = (name, text, share = 0) =>
    h(
      share < 0 ? "li.falls" : "li",
      { style: `--share: ${Math.abs(share)}` },
      h("span", { title: name }, name),
      h("span", {}, text),
    );
  return h(
    "ol.reasons",
    {},
    line(isSeries ? "The usual level" : "An average row", format.outcome(model, base, largest)),
    ranked.map(([name, value]) =>
      line(name, format.shift(model, value, largest), value / largest || 0),
    ),
    line("Prediction", format.outcome(model, base + sum(contributions), largest)),
  );
}
