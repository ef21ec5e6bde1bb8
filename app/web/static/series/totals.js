// The forecast as a table: step by step, or summed over periods and series.

import {
  button,
  checkbox,
  failure,
  field,
  fill,
  forOption,
  h,
  loading,
  longTable,
  numeric,
  optionField,
  section,
  select,
  warnings,
} from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { stateFailure } from "../model/remedies.js";

const PERIODS = { "1d": "Days", "1w": "Weeks", "1M": "Months", "3M": "Quarters", "1y": "Years" };
const QUANTILES = ["0.05", "0.1", "0.25", "0.5", "0.75", "0.9", "0.95", "0.99"];
const SCOPES = [
  ["", "This series"],
  ["each", "Each series"],
  ["total", "Their totals"],
];

/** Saves the rows of page/values that `options` ask for. */
export const downloadValues = (state, options, what, notices) =>
  state
    .download((more) => state.send("values", [...options, ...more]), what)
    .catch((error) => fill(notices, failure("The forecast could not be downloaded", error)));

export const ofAllSeries = (state) => [
  ["horizon", state.horizon],
  ...state.options("level"),
  ...state.planOptions,
];

export function totalsSection(state) {
  const { model, axis, step } = state;
  const [place, apart] = [h("div.stack", {}, loading("Loading")), h("div.contents")];
  const scope = () => (model.by.length ? state.get("scope") : null);
  const kept = () => model.by.filter((name) => state.get(`apart.${name}`));
  const periods = Object.entries(PERIODS).filter(
    ([span]) => axis.type === "timestamp" && time.spanSeconds(span) > 1.1 * step,
  );
  const notices = h("div.stack");

  function options() {
    const summed =
      scope() === "total" ? [["sum_by", JSON.stringify(kept().length ? kept() : ["all"])]] : [];
    return [
      ...(scope() ? ofAllSeries(state) : state.forecastOptions),
      ...summed,
      ...state.options("every", "quantiles"),
    ];
  }

  function choice(name, listed) {
    const control = select(listed, null, { onchange: () => state.set({ [name]: control.value }) });
    return state.watch(
      control,
      () => state.get(name),
      () => (control.value = state.get(name) ?? ""),
    );
  }

  function showApart() {
    const box = (name) =>
      checkbox(name, kept().includes(name), (isOn) =>
        state.set({ [`apart.${name}`]: isOn ? "true" : null }),
      );
    const boxes = forOption("sum_by", h("div.choices", {}, model.by.map(box)));
    fill(
      apart,
      scope() === "total" &&
        model.by.length > 1 &&
        h("fieldset", {}, h("legend", {}, "Keep apart"), boxes),
    );
  }

  const toolbar = h(
    "div.toolbar",
    {},
    periods.length > 0 && optionField("every", choice("every", [["", "No period"], ...periods])),
    model.by.length > 0 && field("Rows for", choice("scope", SCOPES)),
    state.watch(apart, scope, showApart),
    field(
      "Add a quantile",
      choice("quantiles", [["", "None"], ...QUANTILES.map((p) => [p, format.level(p)])]),
    ),
    h(
      "div.row.actions",
      {},
      button("Download table", () => downloadValues(state, options(), "table", notices)),
    ),
  );
  state.follow(
    place,
    "values",
    options,
    (found) => fill(place, valuesTable(state, found)),
    (error, retry) => fill(place, stateFailure(state, "The table cannot be made", error, retry)),
  );
  return section("Values and totals", h("div.card.stack", {}, toolbar, notices, place));
}

function valuesTable(state, { keys, amounts, is_cut: isCut, warnings: notes }) {
  const { model, axis } = state;
  const every = state.get("every");
  const clock = time.clockOf(axis, every ? time.spanSeconds(every) : state.step);
  const level = format.level(state.level);
  const titles = {
    mean: format.withUnit(model.target, model.target_unit),
    lower: `Lower ${level}`,
    upper: `Upper ${level}`,
    without_plan: "Without the plan",
  };
  const names = Object.keys(amounts);
  const narrowest = Math.min(
    ...amounts.mean.map((_, i) => amounts.upper[i] - amounts.lower[i] || Infinity),
  );
  const [[timeName, times], ...by] = keys;
  const labels = state.get("scope") ? by : [];
  const cells = (at, i) => [
    clock.isTime ? clock.say(time.secondsOf(at)) : format.cell(at),
    ...labels.map(([, values]) => values[i]),
    ...names.map((name) =>
      format.aligned(amounts[name][i], Number.isFinite(narrowest) ? narrowest : 1),
    ),
  ];
  const headings = [
    every ? "Period starting" : timeName,
    ...labels.map(([name]) => name),
    ...names.map((name) => numeric(titles[name] ?? `${name.replace("quantile_", "")}% quantile`)),
  ];
  const hints = [
    every &&
      "Each period is whole: the first includes what was already observed, and the last may run past the horizon.",
    isCut && "These are the first rows. The download has them all.",
  ];
  return [
    longTable("Values", headings, times, cells, 8),
    h("p.hint", {}, hints.filter(Boolean).join(" ") || null),
    // The chart gives the others, but only of its own series.
    warnings(
      notes.filter(
        (text) => state.get("scope") || (state.planFile && text.includes("of the plan")),
      ),
    ),
  ];
}
