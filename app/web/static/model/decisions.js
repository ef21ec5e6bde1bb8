// What the fit decided, in plain words, each beside the control that overrules it.

import { LIKELIHOODS, optionControls } from "../fit/options.js";
import { checkbox, forOption, h, select, withCode } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { labelOf } from "../lib/wording.js";

const SCALES = {
  none: "as it is",
  log: "on a log scale, on which errors are a share of the value",
  sqrt: "on a square-root scale, on which errors grow with the value",
};

export const isThePapers = (model) =>
  model.kind === "regression" &&
  (model.reason.includes("paper's model") ||
    (model.on_missing === "drop" && model.on_unseen === "error"));

export function seasonWords({ seasons }) {
  const names = seasons.map((season) =>
    typeof season === "number" ? `length-${season}` : time.seasonName(time.spanSeconds(season)),
  );
  return names.length ? `${format.listed(names)} pattern${names.length > 1 ? "s" : ""}` : null;
}

export function boundWords({ target_bounds: bounds, target_unit: unit }) {
  const sides = ["below", "above"].flatMap((side, i) =>
    Number.isFinite(bounds?.[i]) ? `${side} ${format.exact(bounds[i], unit)}` : [],
  );
  return sides.length ? `never ${sides.join(" or ")}` : null;
}

/** Each control changes its entry of `values`. */
export function decisions({ model, inputs, defaults }, values) {
  const controls = optionControls(
    values,
    inputs.map((input) => ({ ...input, examples: [input.low, input.high] })),
    defaults.decimal,
  );
  const has = (type) => inputs.some((input) => input.type === type);
  const row = (option, text, control, { applies = () => true, labelled = control } = {}) => {
    const name = labelOf(option) ?? "Method";
    forOption(option, labelled).setAttribute("aria-label", name);
    const parts = [h("h3", {}, name), h("p", {}, withCode(text)), h("div.writes", {}, control)];
    return { applies, element: h("div", {}, parts) };
  };
  const ofSeries = { applies: () => values.time !== "none" };
  const ofTables = { applies: () => values.time === "none" && !values.paper };
  const ofMeasures = {
    applies: () => values.time !== "none" || ["auto", "gaussian"].includes(values.likelihood),
  };
  const isSeries = model.kind === "series";
  const kind = isSeries
    ? `A series along ${model.time}.`
    : "A regression: each row is predicted from its own inputs.";
  const scale = SCALES[model.transform] ?? "on a scale that evens out its skew";
  const missing = model.missing_values.length
    ? `${format.listed(model.missing_values.map(String))}, besides blanks and words such as NA. Clear the list to take every number as real.`
    : "Only blanks, and words such as NA.";
  const optional = model.features.filter(
    (name) => ![model.time, model.groups, ...model.by].includes(name),
  );
  return [
    row("time", model.reason.startsWith("`") ? kind : `${kind} ${model.reason}`, controls.time),
    isThePapers(model) &&
      row(
        "method",
        `The paper's model, with ${model.noise} noise and ${model.signal} signal.`,
        methodControl(values, controls),
      ),
    optional.length > 0 &&
      inputs.length > 1 &&
      row(
        "features",
        "Clear any that the model should do without.",
        inputsControl(values, optional),
      ),
    model.likelihood === "binary"
      ? null
      : row(
          "likelihood",
          `${model.target} is taken as ${LIKELIHOODS[model.likelihood].toLowerCase()}.`,
          controls.likelihood,
          ofTables,
        ),
    defaults.classes &&
      row(
        "positive",
        `The model gives ${format.predicted(model)}.`,
        select(defaults.classes, values.positive, {
          onchange: (event) => (values.positive = event.target.value),
        }),
      ),
    controls.by &&
      row(
        "by",
        model.by.length
          ? `One for each ${format.listed(model.by)}.`
          : "All the rows are one series.",
        controls.by,
        ofSeries,
      ),
    row(
      "seasons",
      `${format.capitalised(seasonWords(model) ?? "no pattern that repeats")}${model.by.length ? ", in most series" : ""}.`,
      controls.seasons,
      ofSeries,
    ),
    has("timestamp") && [
      row(
        "timezone",
        `Times with no offset are in ${time.zoneName(model.timezone)}${isSeries ? ", and seasons follow that clock" : ""}.`,
        [controls.timezone, controls.zones],
        { labelled: controls.timezone },
      ),
      row(
        "holidays",
        model.holidays
          ? `Those of ${model.holidays} have an effect of their own.`
          : "They count as ordinary days.",
        controls.holidays,
        ofSeries,
      ),
    ],
    row(
      "transform",
      `${model.target} is modelled ${scale}.${model.transform === "none" ? "" : " Answers are in your own units."}`,
      controls.transform,
      ofMeasures,
    ),
    row(
      "target_bounds",
      `${model.target} ${boundWords(model) ? `is ${boundWords(model)}` : model.transform === "log" ? "has no bound but that of its scale" : "can take any value"}.`,
      controls.target_bounds.element,
      { ...ofMeasures, labelled: controls.target_bounds.mode },
    ),
    row("missing_values", missing, controls.missing_values),
    inputs.length > 1 &&
      row(
        "on_missing",
        model.on_missing === "use"
          ? "A row that lacks an input is still used, and still gets a prediction."
          : "A row that lacks an input is left out, and gets no prediction.",
        controls.on_missing,
      ),
    has("category") &&
      row(
        "on_unseen",
        model.on_unseen === "use"
          ? "One that the fit never saw gets an answer with a wider range."
          : "One that the fit never saw is refused.",
        controls.on_unseen,
      ),
  ]
    .flat()
    .filter(Boolean);
}

function inputsControl(values, names) {
  const box = (name) =>
    checkbox(
      name,
      values.features.includes(name),
      (isOn) => {
        values.features = isOn
          ? [...values.features, name]
          : values.features.filter((other) => other !== name);
      },
      { "aria-label": `Use ${name}` },
    );
  return h("div.choices", { role: "group" }, names.map(box));
}

/** Leaving the paper's model also leaves what it implies. */
function methodControl(values, controls) {
  function onchange(event) {
    values.paper = event.target.value === "paper";
    if (values.paper) return;
    const usual = [
      [controls.transform, "auto"],
      [controls.target_bounds.mode, "auto"],
      [controls.on_missing, "use"],
      [controls.on_unseen, "use"],
    ];
    for (const [control, value] of usual)
      Object.assign(control, { value }).dispatchEvent(new Event("change"));
  }
  return select(
    [
      ["paper", "The paper's"],
      ["auto", "Automatic"],
    ],
    "paper",
    { onchange },
  );
}
