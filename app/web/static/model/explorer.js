// The chart along one input, at the values that the others are set to.

import { axisOf, bandsFigure, canZoom, isContinuous } from "../charts/bands.js";
import { button, checkbox, failure, field, fill, h, select, warnings } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { CHART_OPTIONS, stateFailure } from "./remedies.js";
import { levelField, stateField, textOf } from "./values.js";

const POINTS = 400;

/** The input that the address names, or else a time, or the number that matters most. */
export function alongOf({ inputs, axis, checks, get, input }) {
  const ranked = [...(checks?.relevance ?? []).map(({ name }) => input(name)), ...inputs];
  const first = (type) => ranked.find((each) => each?.type === type);
  return input(get("along")) ?? axis ?? first("timestamp") ?? first("number") ?? inputs[0];
}

/** Of the state, the options that the feed takes too. */
export function curveOptions(state, along = alongOf(state)) {
  const others = state.inputs.filter((input) => input !== along);
  const isOwn = along === alongOf(state) && isContinuous(along);
  return [
    ["along", along.name],
    ...state.options(...(isOwn ? ["from", "to"] : []), "points", "level", "known_noise_sd"),
    ...state.holding(others),
  ];
}

/** For page/what-if. */
export function chartOptions(state, along) {
  const ofASeries = state.isSeries ? [["horizon", state.horizon], ...state.options("plan")] : [];
  return [...new Map([["points", POINTS], ...curveOptions(state, along), ...ofASeries])];
}

export function explorer(state) {
  const { model, inputs } = state;
  const main = bandsFigure({ onZoom });
  const [ends, adjusting, notices] = [h("div.contents"), h("div.stack"), h("div.stack")];
  const knownNoise =
    model.known_noise_sd && `The bands leave out the known noise in ${model.known_noise_sd}.`;
  const onchange = (event) => state.set({ along: event.target.value, from: null, to: null });
  const along = select(
    inputs.map(({ name }) => name),
    null,
    { onchange },
  );
  const toolbar = h(
    "div.toolbar.spaced",
    {},
    inputs.length > 1 && field("Axis", along),
    ends,
    levelField(state),
    h("div.row.actions", {}, button("Reset", reset, "quiet"), button("Download curve", download)),
  );
  const element = h(
    "section.card.stack",
    { "aria-label": "Charts" },
    toolbar,
    main.element,
    h("p.hint", {}, knownNoise),
    notices,
    adjusting,
  );
  const drawing = { adjusted: false };
  let [chart, limits] = [null, []];

  function showAxis() {
    const input = alongOf(state);
    along.value = input.name;
    limits = isContinuous(input)
      ? ["from", "to"].map((end) =>
          stateField(state, end, format.capitalised(end), { input, isPrompt: false }),
        )
      : [];
    fill(
      ends,
      limits.map((limit) => limit.element),
    );
  }

  async function show(found) {
    chart = found;
    const written = (x) =>
      textOf(
        axisOf(chart),
        typeof x === "number" ? format.number(x, chart.x.at(-1) - chart.x[0]) : x,
        state.defaults.decimal,
      );
    limits.forEach(({ control }, i) => (control.placeholder = written(chart.x.at(-i))));
    toolbar.title = canZoom(chart)
      ? "Drag across the chart to zoom, and double-click to go back"
      : "";
    fill(notices, warnings([...farNote(chart), ...chart.warnings]));
    const label =
      "Adjust the data: move each dot to where the model would put it at the values that are set";
    fill(
      adjusting,
      chart.rows.adjusted !== null &&
        checkbox(label, drawing.adjusted, (adjusted) => draw({ adjusted })),
    );
    await draw();
  }

  const fail = (error, retry) =>
    fill(notices, stateFailure(state, "The chart cannot be drawn", error, retry));

  function reset() {
    const form = inputs.filter(({ name }) => !model.by.includes(name));
    state.clear([...CHART_OPTIONS, ...state.holding(form).map(([name]) => name)]);
  }

  /** A dashed line marks the form's own value on the axis. */
  function draw(changes) {
    Object.assign(drawing, changes);
    if (!chart) return null;
    const [input, held] = [axisOf(chart), state.held(chart.along)];
    const mark = input.type === "number" && held !== null ? Number(held) : null;
    return main.show(chart, { ...drawing, mark });
  }

  function onZoom(range) {
    const { name, timezone } = axisOf(chart);
    const written = (end) =>
      typeof end === "number"
        ? format.number(end, range[1] - range[0])
        : time.untyped(end, timezone);
    let [from, to] = range ? range.map(written) : [null, null];
    if (range && name === model.time) {
      const place = (x) =>
        typeof x === "number" ? x : time.wallClock(time.secondsOf(x), timezone);
      const steps = chart.x.filter((x) => range[0] <= place(x) && place(x) <= range[1]);
      [from, to] =
        steps.length > 1 ? [steps[0], steps.at(-1)] : [state.get("from"), state.get("to")];
    }
    state.set({ from, to });
  }

  function download() {
    state
      .download((more) => state.send("what-if", [...chartOptions(state), ...more]), "curve")
      .catch((error) => fill(notices, failure("The curve could not be downloaded", error)));
  }

  state.watch(element, () => alongOf(state).name, showAxis);
  state.watch(element, () => state.held(alongOf(state).name), draw);
  return state.follow(element, "what-if", () => chartOptions(state), show, fail);
}

function farNote({ far, along }) {
  if (!far?.includes(true)) return [];
  return [
    `Where the chart is grey, the data has no row with such a value of ${along} together with the values that are set. The curve there is a guess.`,
  ];
}
