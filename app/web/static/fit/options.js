// The controls for what a fit otherwise decides itself. A new fit and a refit share them.

import { forOption, h, optionField, select, suggestions } from "../lib/dom.js";
import { LOCAL_DECIMAL, plainNumber, readNumber, typedNumber } from "../lib/numbers.js";

export const AUTO = ["auto", "Automatic"];

export const LIKELIHOODS = {
  gaussian: "A measurement",
  count: "A count",
  tweedie: "An amount that is often zero",
  binary: "A yes or no",
};

const listOf = (text) =>
  text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);

/** Each control changes its own entry of `values`. `columns` are the inputs, with `examples` of their values. */
export function optionControls(values, columns, decimal = LOCAL_DECIMAL) {
  const pick = (name, options) => {
    const onchange = (event) => (values[name] = event.target.value);
    return select(options, values[name], { onchange });
  };
  const text = (name, placeholder, read = (typed) => typed.trim()) =>
    h("input", {
      value: [values[name] ?? []].flat().join(", "),
      placeholder,
      autocomplete: "off",
      oninput: (event) => (values[name] = read(event.target.value)),
    });
  const axes = columns.filter(({ type }) => type === "timestamp" || type === "number");
  const timezone = text("timezone", "UTC");
  return {
    time: pick("time", [
      AUTO,
      ["none", "Not a series"],
      ...axes.map(({ name }) => [name, `A series along ${name}`]),
    ]),
    by: byControl(values, columns),
    seasons: text("seasons", "Automatic; or 1d, 7d; or none", listOf),
    timezone,
    zones: suggestions(timezone, Intl.supportedValuesOf("timeZone")),
    holidays: text("holidays", "None; or US, DE-BY"),
    likelihood: pick("likelihood", [AUTO, ...Object.entries(LIKELIHOODS)]),
    transform: pick("transform", [AUTO, ["none", "As it is"], ["log", "Logarithmic"]]),
    target_bounds: boundsControl(values, decimal),
    missing_values: text("missing_values", "Such as -999, ERR", listOf),
    on_missing: pick("on_missing", [
      ["use", "Use them"],
      ["drop", "Leave them out"],
    ]),
    on_unseen: pick("on_unseen", [
      ["use", "Answer"],
      ["error", "Refuse"],
    ]),
  };
}

function byControl(values, columns) {
  const box = ({ name }) => {
    const onchange = ({ target: { checked } }) =>
      (values.by = [
        ...(values.by ?? []).filter((other) => other !== name),
        ...(checked ? [name] : []),
      ]);
    const attributes = { type: "checkbox", "aria-label": `A series for each ${name}`, onchange };
    return h(
      "label.check",
      {},
      h("input", { ...attributes, checked: values.by?.includes(name) }),
      name,
    );
  };
  const mayBeALabel = ({ name, type, examples }) =>
    type === "number"
      ? name !== values.time && examples.every((value) => !(value % 1))
      : type !== "timestamp";
  const offered = columns.filter(mayBeALabel);
  return offered.length > 0 && forOption("by", h("div.choices", {}, offered.map(box)));
}

function boundsControl(values, decimal) {
  const given = Array.isArray(values.target_bounds) ? values.target_bounds : null;
  const ends = ["Lowest", "Highest"].map((name, i) =>
    h("input", {
      value: Number.isFinite(given?.[i]) ? typedNumber(given[i], decimal) : given?.[i],
      placeholder: name,
      "aria-label": `${name} possible value`,
      hidden: !given,
      oninput: read,
    }),
  );
  const mode = select(
    [AUTO, ["none", "None"], ["given", "Between"]],
    given ? "given" : values.target_bounds,
    { onchange: read },
  );
  const said = h("p.hint");
  function read() {
    for (const end of ends) end.hidden = mode.value !== "given";
    const pair = ends.map(({ value }) => readNumber(value, decimal) ?? (value.trim() || null));
    const words = pair.map((end) =>
      Number.isFinite(end) ? plainNumber(end, decimal) : (end ?? "no bound"),
    );
    values.target_bounds = mode.value === "given" ? pair : mode.value;
    said.textContent = mode.value === "given" ? `Read as ${words.join(" to ")}` : "";
  }
  return { mode, element: [h("div.joined", {}, mode, ends), said] };
}

/** Whether the name is to serve the version that a form makes. It sets `values.live`. */
export function liveField(values) {
  const options = [
    ["true", "Yes"],
    ["if_no_worse", "If it is no worse"],
    ["false", "Not yet"],
  ];
  const onchange = (event) => (values.live = event.target.value);
  return optionField("live", select(options, values.live, { onchange }));
}

/** Only what was chosen. An option that is named can itself be a choice, as of the paper's model. */
export function chosen(values) {
  const isSet = ([, value]) => value && value !== "auto" && value.length !== 0;
  const isIdle = ([name]) => values.time === "none" && ["by", "seasons", "holidays"].includes(name);
  return Object.fromEntries(
    Object.entries(values).filter((entry) => isSet(entry) && !isIdle(entry)),
  );
}
