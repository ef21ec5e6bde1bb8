// The charts along one input: the data with its bands, and the two standard deviations.

import { fill } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import {
  SHADE,
  bandItems,
  canDrag,
  divider,
  dotStyle,
  figure,
  filled,
  legend,
  onDrag,
  padded,
  ribbon,
} from "./figure.js";
import { faded, label } from "./plot.js";

const FRAME = 1.5; // rows further than this many chart heights away would flatten the chart

export const isContinuous = (input) => input.type === "number" || input.type === "timestamp";

export const axisOf = (chart) => chart.inputs.find((input) => input.name === chart.along);

export const canZoom = (chart) => isContinuous(axisOf(chart)) && canDrag();

/** A figure of the data, the mean and the bands. `show` takes a reply of page/chart. */
export function bandsFigure({ onZoom } = {}) {
  const shown = figure("", null, "tall");

  async function show(chart, { adjusted = false, withRows = true, mark = null } = {}) {
    const isAdjusted = adjusted && chart.rows.adjusted !== null;
    const y = withRows ? (isAdjusted ? chart.rows.adjusted : chart.rows.y) : [];
    const frame = frameOf(chart, y);
    const items = [
      y.length > 0 && ["dots", isAdjusted ? "Data, adjusted" : "Data"],
      ["mean", "Mean"],
      ...bandItems(chart.bands),
      ["latent", `Mean's own ${format.level(chart.bands[0].level)}`],
      chart.far?.includes(true) && ["far", "No rows like this"],
    ];
    shown.caption(`${chart.target} along ${chart.along}`, legend(items));
    fill(shown.note, withRows && rowsNote(chart, frame.beyond));
    await shown.show((colours) => ({
      traces: bandTraces(chart, y, colours),
      layout: {
        hoverdistance: 40,
        shapes: [
          ...farShapes(chart, colours),
          ...(Number.isFinite(mark) ? [divider(mark, colours)] : []),
        ],
        xaxis: { ...xAxis(chart), fixedrange: !(onZoom && canZoom(chart)) },
        yaxis: {
          title: label(format.withUnit(chart.target, chart.unit), 36),
          range: frame.range && [...frame.range],
        },
      },
    }));
    if (onZoom) onDrag(shown.plot, onZoom);
  }

  return { element: shown.element, show };
}

/** `which` is "noise" or "signal". */
export function deviationChart(chart, which, colours) {
  const { sd, ends } = chart[which];
  const text = sd.map((value, i) => hover(chart, i, `${which}: ${format.readable(value)}`, ends));
  const top = Math.max(1.08 * Math.max(...ends[1]), 1.3 * Math.max(...sd));
  return {
    traces: [
      band(chart, ends, faded(colours[which], 0.2)),
      centre(chart, sd, text, colours[which]),
    ],
    layout: {
      hovermode: "x",
      xaxis: xAxis(chart, 10),
      yaxis: { title: label(format.withUnit(chart.target, chart.unit), 20), range: [0, top] },
    },
  };
}

function bandTraces(chart, y, colours) {
  const [outer] = chart.bands;
  const width = (i) => outer.ends[1][i] - outer.ends[0][i];
  const text = chart.mean.map((mean, i) =>
    hover(chart, i, `mean: ${label(format.amount(mean, chart.unit, width(i)))}`, outer.ends),
  );
  return [
    ...chart.bands.map(({ ends }) => band(chart, ends, faded(colours.accent, SHADE))),
    ...chart.latent.map((end) => ({
      ...curve(chart, end),
      mode: "lines",
      hoverinfo: "skip",
      line: { color: faded(colours.accent, 0.8), width: 1, dash: "2px,3px" },
    })),
    dots(chart, y, colours),
    centre(chart, chart.mean, text, colours.accent),
  ];
}

function hover(chart, i, middle, [lower, upper]) {
  const axis = axisOf(chart);
  const x =
    axis.type === "number"
      ? format.number(chart.x[i], chart.x.at(-1) - chart.x[0])
      : valueText(axis, chart.x[i]);
  const within = `${format.level(chart.bands[0].level)}: ${format.range(lower[i], upper[i], chart.unit)}`;
  return [`${label(chart.along)}: ${label(x)}`, middle, label(within)].join("<br>");
}

/** One value of an input, as it would be typed. */
export const valueText = (input, value) =>
  input.type === "timestamp" && value !== null
    ? time.typed(value, input.timezone)
    : format.cell(value);

/** Values of a number or a time, as plotly.js takes them. */
export const placed = (input, values) =>
  input.type === "timestamp"
    ? values.map((text) => time.wallClock(time.secondsOf(text), input.timezone))
    : values;

// Categories sit at 0, 1, 2, ..., each with a short level line, so that plotly never parses one.
const hasSteps = (chart) => !isContinuous(axisOf(chart));
const STEP = 0.3;

function curve(chart, values) {
  if (!hasSteps(chart)) return { x: placed(axisOf(chart), chart.x), y: values };
  return {
    x: values.flatMap((_, i) => [i - STEP, i, i + STEP, null]),
    y: values.flatMap((value) => [value, value, value, null]),
  };
}

function band(chart, [lower, upper], colour) {
  if (!hasSteps(chart)) return ribbon(placed(axisOf(chart), chart.x), [lower, upper], colour);
  const x = lower.flatMap((_, i) => [i - STEP, i + STEP, i + STEP, i - STEP, null]);
  return filled({ x, y: lower.flatMap((low, i) => [low, low, upper[i], upper[i], null]) }, colour);
}

function centre(chart, values, text, color) {
  return {
    ...curve(chart, values),
    mode: values.length === 1 ? "lines+markers" : "lines",
    line: { color, width: 2.2, simplify: false },
    hoverinfo: "text",
    text: hasSteps(chart) ? text.flatMap((line) => [line, line, line, ""]) : text,
  };
}

function dots(chart, y, colours) {
  const [{ rows }, axis] = [chart, axisOf(chart)];
  const spread = (i) => 1.6 * STEP * (((i * 0.618034) % 1) - 0.5);
  const x = rows.x.slice(0, y.length);
  return {
    x: hasSteps(chart) ? x.map((level, i) => chart.x.indexOf(level) + spread(i)) : placed(axis, x),
    y,
    mode: "markers",
    marker: dotStyle(y.length, colours.ink),
    hoverinfo: "text",
    text: y.map((_, i) =>
      [
        `row ${rows.numbers[i]}`,
        `${label(chart.along)}: ${label(valueText(axis, rows.x[i]))}`,
        `${label(chart.target)}: ${format.cell(rows.y[i])}${y === rows.y ? "" : ", as measured"}`,
      ].join("<br>"),
    ),
  };
}

/** Grey over each stretch of the axis where the data has no row like the one asked about. */
function farShapes(chart, colours) {
  const far = chart.far ?? [];
  const x = hasSteps(chart) ? null : placed(axisOf(chart), chart.x);
  return far.flatMap((isFar, first) => {
    if (!isFar || far[first - 1]) return [];
    const last = [...far, false].indexOf(false, first) - 1;
    const wider = Number(first === last); // or one point would have no width
    const [x0, x1] = x
      ? [x[first - wider] ?? x[first], x[last + wider] ?? x[last]]
      : [first - 0.5, last + 0.5];
    const style = { fillcolor: faded(colours.soft, 0.13), line: { width: 0 }, layer: "below" };
    return { type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, ...style };
  });
}

function xAxis(chart, tickLength = 24) {
  const { name, type, unit, timezone } = axisOf(chart);
  const title = label(
    format.withUnit(name, type === "timestamp" ? time.zoneName(timezone) : unit),
    48,
  );
  if (hasSteps(chart)) {
    return {
      title,
      type: "linear",
      range: [-0.6, chart.x.length - 0.4],
      tickvals: chart.x.map((_, i) => i),
      ticktext: chart.x.map((category) => label(category, tickLength)),
      showgrid: false,
    };
  }
  const ends = [chart.x[0], chart.x.at(-1)].map((x) =>
    type === "timestamp" ? time.secondsOf(x) : x,
  );
  const margin = 0.008 * (ends[1] - ends[0]);
  const range = [ends[0] - margin, ends[1] + margin];
  if (type === "number") return { title, type: "linear", ...(margin && { range }) };
  const times = range.map((seconds) => time.wallClock(seconds, timezone));
  return { title, type: "date", ...(margin >= 0.001 && { range: times }) };
}

function frameOf(chart, y) {
  const [lower, upper] = chart.bands[0].ends;
  const [low, high] = [Math.min(...lower), Math.max(...upper)];
  // Rows measured at other values of the held inputs are rightly far from a slice's bands.
  const reach = chart.far && y === chart.rows.y ? Infinity : FRAME * (high - low);
  const near = y.filter((value) => value !== null && low - reach <= value && value <= high + reach);
  return { range: padded([low, high, ...near]), beyond: y.length - near.length };
}

function rowsNote(chart, beyond) {
  const [{ total, y }, levels] = [chart.rows, axisOf(chart).categories.length];
  const cut =
    levels > chart.x.length &&
    `The ${chart.x.length} commonest of ${format.count(levels)} categories.`;
  const hidden =
    beyond > 0 && `${format.plural(beyond, "row")} too far from the bands to be shown.`;
  return [cut, format.thinned(y.length, total), hidden].filter(Boolean).join(" ") || null;
}
