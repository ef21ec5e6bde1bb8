// The form that becomes the body of POST /fit.

import { field, fill, h, select } from "../lib/dom.js";
import { KERNELS } from "../lib/format.js";
import { AUTO, chosen, optionControls } from "./options.js";

const MODES = [AUTO, "varying", "constant", "integrated"];
const METHODS = [
  AUTO,
  ["ep", "EP"],
  ["ep_factorized", "factorized EP"],
  ["ep_mc", "EP-MC"],
  ["mcmc", "MCMC"],
];
const UNUSABLE = ["text", "empty"];

/** `choices` is the form's memory: it is changed in place, and may come from an earlier reading. */
export function choicesForm(dataset, choices, onSubmit) {
  const numbers = dataset.columns
    .filter((column) => column.type === "number")
    .map(({ name }) => name);
  if (!numbers.length) {
    const advice =
      "No column holds numbers, so there is nothing to predict. Set a column's type above.";
    return h("p.notice.caution", { role: "status" }, advice);
  }
  if (!numbers.includes(choices.target))
    choices.target = numbers.includes("y") ? "y" : numbers.at(-1);
  if (!numbers.includes(choices.known_noise_sd)) choices.known_noise_sd = "";
  choices.name ??= dataset.filename
    ?.replace(/(\.\w{1,7})+$/, "")
    .replace(/[@\\/]/g, "-")
    .slice(0, 100);
  choices.ticks ??= new Map();

  const [inputs, ofSeries, ofTarget] = [h("div.choices"), h("div.stack"), h("div.stack")];
  const complaint = h(
    "p.notice.bad",
    { role: "alert", hidden: true },
    "Choose at least one input.",
  );
  const offered = () =>
    dataset.columns.filter(
      ({ name }) => name !== choices.target && name !== choices.known_noise_sd,
    );
  const isTicked = ({ name, type }) =>
    !UNUSABLE.includes(type) && (choices.ticks.get(name) ?? type !== "index");

  function showInputs() {
    fill(
      inputs,
      offered().map((column) => {
        const disabled = UNUSABLE.includes(column.type);
        const onchange = (event) => choices.ticks.set(column.name, event.target.checked);
        const box = h("input", { type: "checkbox", checked: isTicked(column), disabled, onchange });
        return h("label.check", {}, box, column.name, disabled && ` (${column.type})`);
      }),
    );
    showOptions();
  }

  /** Those of a series are in sight where the table has times. */
  function showOptions() {
    const withExamples = (column) => ({
      ...column,
      examples: dataset.preview.map((row) => row[column.name]),
    });
    const controls = optionControls(
      choices,
      offered()
        .filter(({ type }) => type !== "empty")
        .map(withExamples),
    );
    const hasTimes = dataset.columns.some(({ type }) => type === "timestamp");
    const series = [
      h(
        "div.fields.wide",
        {},
        field("Kind of model", controls.time),
        hasTimes && field("Time zone", controls.timezone, controls.zones),
        field("Seasons", controls.seasons),
        hasTimes && field("Holidays", controls.holidays),
      ),
      controls.by && h("fieldset", {}, h("legend", {}, "A separate series for each"), controls.by),
    ];
    controls.target_bounds.mode.ariaLabel = "Bounds";
    const bounds = h("fieldset", {}, h("legend", {}, "Bounds"), controls.target_bounds.element);
    fill(ofSeries, hasTimes && series);
    fill(
      ofTarget,
      h(
        "div.fields.wide",
        {},
        field("Scale", controls.transform),
        bounds,
        field("Rows with a gap", controls.on_missing),
      ),
      !hasTimes && series,
    );
  }

  function choice(name, options, fallback) {
    choices[name] ??= fallback;
    const onchange = (event) => {
      choices[name] = event.target.value;
      showInputs();
    };
    return select(options, choices[name], { onchange });
  }

  function onsubmit(event) {
    event.preventDefault();
    const { ticks, ...given } = choices;
    const features = offered()
      .filter(isTicked)
      .map(({ name }) => name);
    complaint.hidden = features.length > 0;
    const options = chosen(given);
    if (features.length) onSubmit({ dataset_id: dataset.id, features, ...options });
  }

  const oninput = (event) => (choices.name = event.target.value.trim());
  const name = h("input", {
    value: choices.name,
    maxlength: 100,
    placeholder: "Optional",
    oninput,
  });
  const advanced = h(
    "div.fields",
    {},
    field("Noise", choice("noise", MODES, "auto")),
    field("Signal", choice("signal", MODES, "auto")),
    field("Kernel", choice("kernel", [AUTO, ...Object.entries(KERNELS)], "auto")),
    field("Inference", choice("inference", METHODS, "auto")),
  );
  const knownNoise = field(
    "Column of known noise sd",
    choice("known_noise_sd", [["", "None"], ...numbers], ""),
  );
  const paper =
    "Choosing any of these asks for the paper's model, which has no scale, bounds or series.";
  showInputs();
  const controls = h(
    "fieldset.stack",
    {},
    h("div.fields", {}, field("Target", choice("target", numbers)), field("Model name", name)),
    h("fieldset", {}, h("legend", {}, "Inputs"), inputs),
    ofSeries,
    h(
      "details",
      {},
      h("summary", {}, "Advanced options"),
      h(
        "div.stack",
        {},
        ofTarget,
        h("div.fields.wide", {}, knownNoise),
        h("p.hint.divided", {}, paper),
        advanced,
      ),
    ),
    complaint,
    h(
      "div.row",
      {},
      h("button.primary", {}, "Fit the model"),
      h("span.hint", {}, "A name already in use gets its next version."),
    ),
  );
  return h("form", { onsubmit }, controls);
}
