// The form that becomes the body of POST /fit.

import { checkbox, field, fill, forOption, h, optionField, select, withCode } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { labelOf } from "../lib/wording.js";
import { nameFrom, naming } from "./naming.js";
import { AUTO, chosen, optionControls } from "./options.js";
import * as roles from "./roles.js";

const NONE = ["", "None"];
const MODES = [AUTO, "varying", "constant", "integrated"];
const METHODS = [
  AUTO,
  ["ep", "EP"],
  ["ep_factorized", "factorized EP"],
  ["ep_mc", "EP-MC"],
  ["mcmc", "MCMC"],
];
const STEPS = [
  ["", "No periods"],
  ["1h", "Hours"],
  ["1d", "Days"],
  ["1w", "Weeks"],
  ["1M", "Months"],
  ["3M", "Quarters"],
  ["1y", "Years"],
];
const AGGREGATES = [
  ["sum", "Their sum"],
  ["mean", "Their mean"],
  ["count", "Counting them"],
  ["last", "The last one"],
];
const SIZES = {
  exposure: "The target grows in proportion to it, as claims do with years insured",
  weights: "How many observations each row is the average of",
  groups: "Rows that share it are related, as a patient's visits are",
};

const WITHOUT_SIZES = { exposure: "", weights: "", groups: "" };

const hint = (text) => h("p.hint", {}, text);
const group = (name, ...content) => h("fieldset", {}, h("legend", {}, labelOf(name)), content);

/**
 * `choices` is the form's memory: it is changed in place, and may come from an earlier reading.
 * `request` gives the body, or null once it has said what is lacking.
 */
export function choicesForm(dataset, choices, upload) {
  const { columns, isWide } = dataset;
  const hasTimes = columns.some(({ type }) => type === "timestamp");
  roles.reconcile(choices, columns);
  if (!hasTimes || isWide) choices.step = "";
  choices.name ??= nameFrom(dataset.filename ?? "");
  const name = naming(choices, upload);
  const [ofTarget, main, advanced, complaint] = [
    h("div.contents"),
    h("div.stack"),
    h("div.stack"),
    h("div.stack"),
  ];
  const target = () => columns.find((column) => column.name === choices.target);
  const offered = () => roles.offeredInputs(columns, choices);
  const numbers = columns.filter(({ type }) => type === "number").map((column) => column.name);

  function choice(option, options, ...more) {
    const onchange = (event) => {
      choices[option] = event.target.value;
      if (option === "target") delete choices.positive;
      show();
      document.getElementById(`fit-${option}`).focus();
    };
    return optionField(
      option,
      select(options, choices[option], { id: `fit-${option}`, onchange }),
      more,
    );
  }

  function targetFields() {
    if (isWide) {
      const oninput = (event) => (choices.valuesName = event.target.value.trim());
      const input = h("input", { value: choices.valuesName, placeholder: "value", oninput });
      return field("Name of the values", forOption("target", input));
    }
    if (roles.countsRows(choices)) return null;
    const label = (column) => [
      column.name,
      roles.canBeTarget(column) ? column.name : `${column.name} (${column.type})`,
    ];
    const texts = columns
      .filter((column) => column.type === "text" && !roles.canBeTarget(column))
      .map((column) => column.name);
    const { classes } = target() ?? {};
    return [
      choice(
        "target",
        [...(choices.target ? [] : [NONE]), ...columns.map(label)],
        texts.length > 0 &&
          hint(
            `${format.shortened(format.listed(texts), 80)} cannot be the target while read as text`,
          ),
      ),
      classes && choice("positive", [["", "The one that means yes, or the rarer"], ...classes]),
    ];
  }

  function inputBoxes() {
    const listed = offered();
    const box = (column) =>
      checkbox(
        [column.name, roles.remarkOn(column) && h("span.soft", {}, ` (${roles.remarkOn(column)})`)],
        roles.isTicked(column, listed, choices),
        (isOn) => choices.ticks.set(column.name, isOn),
        { disabled: !roles.isUsable(column) },
      );
    return group("features", forOption("features", h("div.choices", {}, listed.map(box))));
  }

  /** The options of a series are in sight where the table has times. */
  function show() {
    const controls = optionControls(
      choices,
      offered().filter(({ type }) => type !== "empty"),
      dataset.guessed.decimal,
    );
    const series = [
      h(
        "div.fields.wide",
        {},
        optionField("time", controls.time),
        hasTimes && optionField("timezone", controls.timezone, controls.zones),
        optionField("seasons", controls.seasons),
        hasTimes && optionField("holidays", controls.holidays),
        hasTimes &&
          !isWide &&
          choice("step", STEPS, hint("For order lines, or other single events")),
        choices.step ? choice("aggregate", AGGREGATES) : null,
      ),
      !isWide && controls.by && group("by", controls.by),
    ];
    const others = (names) => [NONE, ...names.filter((other) => other !== choices.target)];
    const labels = columns
      .filter(({ type }) => !["timestamp", "empty"].includes(type))
      .map((column) => column.name);
    const sizes = Object.entries(SIZES).map(([role, text]) =>
      choice(role, others(role === "groups" ? labels : numbers), hint(text)),
    );
    forOption("target_bounds", controls.target_bounds.mode).ariaLabel = "Bounds";
    fill(ofTarget, targetFields());
    fill(complaint, lacking());
    fill(
      main,
      !isWide && inputBoxes(),
      hasTimes && series,
      !isWide && !choices.step && h("div.fields.wide", {}, sizes),
    );
    fill(
      advanced,
      h(
        "div.fields.wide",
        {},
        optionField("likelihood", controls.likelihood),
        optionField("transform", controls.transform),
        group("target_bounds", controls.target_bounds.element),
        optionField("on_missing", controls.on_missing),
        choice("known_noise_sd", others(numbers)),
      ),
      !hasTimes && series,
      h(
        "p.hint.divided",
        {},
        "Choosing any of these asks for the paper's model, which has no scale, bounds or series.",
      ),
      h(
        "div.fields",
        {},
        choice("noise", MODES),
        choice("signal", MODES),
        choice("kernel", [AUTO, ...Object.entries(format.KERNELS)]),
        choice("inference", METHODS),
      ),
    );
  }

  function lacking() {
    if (isWide || roles.countsRows(choices) || (target() && roles.canBeTarget(target())))
      return null;
    const cause = target()
      ? `${choices.target} is read as ${target().type}, so it cannot be the target.`
      : "No column holds numbers or a yes or no, so there is nothing to predict.";
    const remedy = ` If it holds numbers, set its type under \`types\`.${hasTimes ? " To count rows, set `step`." : ""}`;
    return h("p.notice.caution", { role: "status" }, cause, withCode(remedy));
  }

  function request() {
    const { valuesName, ...given } = { ...choices, ticks: null };
    if (isWide)
      return {
        dataset_id: dataset.id,
        ...chosen({ ...given, ...WITHOUT_SIZES, target: valuesName, by: [], time: "" }),
      };
    const listed = offered();
    const features = listed
      .filter((column) => roles.isTicked(column, listed, choices))
      .map((column) => column.name);
    const none =
      !features.length && h("p.notice.bad", { role: "alert" }, "Choose at least one input.");
    if (fill(complaint, lacking() ?? none).firstChild) {
      complaint.scrollIntoView({ block: "nearest" });
      return null;
    }
    Object.assign(given, given.step ? WITHOUT_SIZES : { aggregate: "" });
    if (roles.countsRows(choices)) given.target = "";
    if (!target()?.classes || !given.target) given.positive = "";
    return { dataset_id: dataset.id, features, ...chosen(given) };
  }

  show();
  const element = [
    h("div.fields.wide", {}, ofTarget, name.field),
    complaint,
    main,
    h("details", {}, h("summary", {}, "Advanced options"), advanced),
    name.notice,
    h("div.row", {}, h("button.primary", {}, "Fit the model")),
  ];
  return { element, request, namesake: name.namesake };
}
