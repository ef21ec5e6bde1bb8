// The chart along one input, and the controls that choose the axis and hold the others.

import { axisOf, bandsFigure, canZoom, isContinuous, valueText } from "../charts/bands.js";
import { call, callJson, latestOnly, modelPath } from "../lib/api.js";
import { button, failure, field, fill, h, select, warnings } from "../lib/dom.js";
import { save } from "../lib/files.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { valueControl, valueField, valueOf } from "./values.js";

const LEVELS = ["0.8", "0.9", "0.95", "0.99"];
const POINTS = 400;
const [PAST_STEPS, FUTURE_STEPS] = [120, 24];
const SLIDER_STEPS = 200;

/** Of the view's options, those that the feed takes. */
export const feedOptions = (view) =>
  [...new Map([...latestStretch(view), ...view.query])].filter(([name]) => name !== "horizon");

/** A series' whole history would be too dense to read, so it starts with a point for each late step. */
function latestStretch({ model, inputs, query }) {
  const axis = inputs.find(({ name }) => name === model.time);
  if (
    !axis ||
    query.has("from") ||
    query.has("to") ||
    (query.get("along") ?? axis.name) !== axis.name
  )
    return [];
  const isTime = axis.type === "timestamp";
  const step = isTime ? time.spanSeconds(model.step) : model.step;
  const [low, high] = [axis.low, axis.high].map((end) => (isTime ? time.secondsOf(end) : end));
  const past = Math.min(PAST_STEPS, Math.ceil((high - low) / step));
  const future = Math.min(FUTURE_STEPS, Math.ceil(past / 4));
  const written = (steps) =>
    isTime
      ? new Date(1000 * (high + steps * step)).toISOString()
      : format.cell(high + steps * step);
  return Object.entries({ from: written(-past), to: written(future), points: past + future + 1 });
}

export const loadChart = ({ model }, options, signal) =>
  callJson(`page/chart/${model.id}`, { query: new Map([["points", POINTS], ...options]), signal });

/** `onShown` is called after each change that was drawn. */
export function explorer(view, onShown = () => {}) {
  const { model, query } = view;
  const nextSignal = latestOnly(view.signal);
  const main = bandsFigure({ onZoom });
  const [controls, notices] = [h("div.stack"), h("div.stack")];
  const knownNoise =
    model.known_noise_sd && `The bands leave out the known noise in ${model.known_noise_sd}.`;
  const element = h(
    "section.card.stack",
    { "aria-label": "Charts" },
    main.element,
    h("p.hint", {}, knownNoise),
    notices,
    controls,
  );
  let chart = null;
  let adjusted = false;

  async function update({ rebuild = true } = {}) {
    const latest = nextSignal();
    element.classList.add("stale");
    try {
      chart = await loadChart(view, feedOptions(view), latest);
      fill(notices, warnings([...farNote(chart), ...chart.warnings]));
      if (rebuild) showControls();
      view.remember();
      await main.show(chart, { adjusted });
      element.classList.remove("stale");
      return true;
    } catch (error) {
      if (latest.aborted) return false;
      fill(
        notices,
        failure("The chart cannot be drawn", error, button("Reset the chart", reset, "small")),
      );
      return false;
    }
  }

  async function change(options, rebuild = false) {
    view.set(options);
    if (await update({ rebuild })) onShown();
  }

  function reset() {
    change(Object.fromEntries([...query.keys()].map((name) => [name, ""])), true);
  }

  function onZoom(range) {
    const written = (end) =>
      typeof end === "number"
        ? format.number(end, range[1] - range[0])
        : time.untyped(end, axisOf(chart).timezone);
    const [from, to] = range ? range.map(written) : ["", ""];
    change({ from, to }, true);
  }

  function showControls() {
    const focused = controls.contains(document.activeElement) && document.activeElement.id;
    const held = chart.inputs.filter((input) => input.name !== chart.along);
    const onchange = (event) => main.show(chart, { adjusted: (adjusted = event.target.checked) });
    const adjust = h("input", { type: "checkbox", checked: adjusted, onchange });
    const hint = canZoom(chart)
      ? "Drag across the chart to zoom, and double-click to go back"
      : null;
    const actions = h(
      "div.row.actions",
      {},
      button("Reset", reset, "quiet"),
      button("Download curve", download),
    );
    fill(
      controls,
      h("div.toolbar.divided", { title: hint }, axisFields(chart, query, change), actions),
      held.length > 0 &&
        h(
          "div.stack.tight.divided",
          {},
          h("h3", {}, "Hold the other inputs at"),
          h(
            "div.fields",
            {},
            held.map((input) => heldField(input, change)),
          ),
        ),
      chart.rows.adjusted !== null &&
        h(
          "label.check",
          {},
          adjust,
          "Adjust the data: move each dot to where the model would put it at the held values",
        ),
    );
    if (focused) document.getElementById(focused)?.focus();
  }

  async function download() {
    try {
      const reply = await call(`${modelPath(model.id)}/predict`, {
        query: [...feedOptions(view), ["format", "csv"]],
      });
      save(await reply.blob(), `${model.name ?? "model"}-curve.csv`);
    } catch (error) {
      fill(notices, failure("The curve could not be downloaded", error));
    }
  }

  update();
  return element;
}

function farNote({ far, along }) {
  if (!far?.includes(true)) return [];
  return [
    `Where the chart is grey, the data has no row with such a value of ${along} together with the held values. The curve there is a guess.`,
  ];
}

export function levelField(current, change) {
  const levels = [...new Set([...LEVELS, String(current)])].sort().map((p) => [p, format.level(p)]);
  const onchange = (event) => change({ level: event.target.value });
  return field("Outer band", select(levels, String(current), { onchange }));
}

function axisFields(chart, query, change) {
  const axis = axisOf(chart);
  const along = select(
    chart.inputs.map(({ name }) => name),
    axis.name,
    {
      id: "chart-along",
      onchange: ({ target: { value } }) =>
        change({ along: value, from: "", to: "", [`at.${value}`]: "" }, true),
    },
  );
  const end = (name, usual) =>
    h("input", {
      id: `chart-${name}`,
      value: query.get(name),
      placeholder: valueText(axis, usual),
      onchange: (event) => change({ [name]: valueOf(axis, event.target) ?? "" }),
    });
  return [
    chart.inputs.length > 1 && field("Axis", along),
    isContinuous(axis) && [
      field("From", end("from", chart.x[0])),
      field("To", end("to", chart.x.at(-1))),
    ],
    levelField(chart.bands[0].level, change),
  ];
}

function heldField(input, change) {
  const control = valueControl(input, input.held, input.held === null ? "as usual" : undefined);
  const hold = () => change({ [`at.${input.name}`]: valueOf(input, control) ?? "" });
  control.addEventListener("change", hold);
  if (input.type !== "number") return valueField(input, control);

  const span = input.high - input.low;
  const position = (value) => Math.round((SLIDER_STEPS * (value - input.low)) / span) || 0;
  const slider = h("input", {
    type: "range",
    max: SLIDER_STEPS,
    value: position(input.held ?? input.typical),
    "aria-label": `Slide ${input.name}`,
    "aria-valuetext": control.value,
    oninput() {
      control.value = format.number(input.low + (span * slider.value) / SLIDER_STEPS, span);
      slider.ariaValueText = control.value;
    },
    onchange: hold,
  });
  control.addEventListener(
    "change",
    () => (slider.value = position(control.value || input.typical)),
  );
  return valueField(input, control, slider);
}
