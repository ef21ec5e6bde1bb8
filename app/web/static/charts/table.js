// The charts of a regression with several inputs: predicted against actual, and the effects.

import * as format from "../lib/format.js";
import { isContinuous, placed, valueText } from "./bands.js";
import { dotStyle, line, padded } from "./figure.js";
import { faded, label } from "./plot.js";

const WIDE_RATIO = 20; // of the largest value to the smallest, past which the axes are logarithmic

/** Takes a reply of page/held-out. */
export function heldOutChart(model, { actual, predicted, outside, numbers }, colours) {
  const all = [...actual, ...predicted].filter((value) => value !== null);
  const ends = [Math.min(...all), Math.max(...all)];
  const isLog = model.transform === "log" && ends[0] > 0 && ends[1] > WIDE_RATIO * ends[0];
  const amount = (value, i) =>
    label(format.amount(value, model.target_unit, actual[i] - predicted[i]));
  const dots = (isOutside, colour) => {
    const rows = actual.map((_, i) => i).filter((i) => Boolean(outside?.[i]) === isOutside);
    return {
      x: rows.map((i) => predicted[i]),
      y: rows.map((i) => actual[i]),
      text: rows.map(
        (i) =>
          `row ${numbers[i]}<br>predicted: ${amount(predicted[i], i)}<br>actual: ${amount(actual[i], i)}`,
      ),
      mode: "markers",
      marker: {
        ...dotStyle(isOutside ? 300 : actual.length, colour),
        size: actual.length > 500 ? 4.5 : 6,
      },
      hoverinfo: "text",
    };
  };
  const axis = (word) => ({
    title: label(`${word} ${format.withUnit(model.target, model.target_unit)}`, 40),
    range: padded(isLog ? ends.map(Math.log10) : ends),
    separatethousands: true,
    ...(isLog && { type: "log", ...logTicks(ends) }),
  });
  return {
    traces: [
      line(ends, ends, null, colours.edge, 1.2),
      dots(false, colours.accent),
      dots(true, colours.noise),
    ],
    layout: { xaxis: axis("predicted"), yaxis: axis("actual") },
  };
}

/** Of a yes or no: how often it came true, among rows that were given a like chance. */
export function chancesChart(model, { bins }, colours) {
  const [x, y] = ["predicted", "actual"].map((name) => bins.map((bin) => bin[name]));
  const text = bins.map(
    ({ rows }, i) =>
      `${format.plural(rows, "row")}<br>predicted: ${format.percent(x[i])}<br>actual: ${format.percent(y[i])}`,
  );
  const ends = [0, Math.max(...x, ...y)];
  const axis = (title) => ({ title: label(title, 40), range: padded(ends), tickformat: ".1~%" });
  return {
    traces: [
      line(ends, ends, null, colours.edge, 1.2),
      {
        ...line(x, y, text, colours.accent),
        mode: "markers",
        marker: { size: 9, color: colours.accent },
      },
    ],
    layout: { xaxis: axis("predicted chance"), yaxis: axis(`share that was ${model.positive}`) },
  };
}

function logTicks([low, high]) {
  const [first, last] = [low, high].map((end) => Math.floor(Math.log10(end)));
  const tickvals = Array.from({ length: last - first + 1 }, (_, i) => 10 ** (first + i)).flatMap(
    (power) => (last - first > 2 ? [power] : [power, 2 * power, 5 * power]),
  );
  return { tickvals, ticktext: tickvals.map((value) => format.readable(value)) };
}

/** Takes an entry of page/effects, and its input. The axis spans at least `reach` each way. */
export function effectChart(model, input, { x, effect }, reach, colours) {
  const text = (i) =>
    `${label(input.name)}: ${label(valueText(input, x[i]))}<br>${label(format.shift(model, effect[i]))}`;
  const amounts = {
    range: padded([...effect, -reach, reach]),
    zeroline: true,
    zerolinecolor: colours.edge,
    separatethousands: true,
    ...(model.likelihood === "binary" && { tickformat: ".1~%" }),
    nticks: 6,
    tickangle: 0,
  };
  if (isContinuous(input)) {
    const curve = line(
      placed(input, x),
      effect,
      x.map((_, i) => text(i)),
      colours.accent,
    );
    return {
      traces: [{ ...curve, mode: "lines+markers", marker: { color: colours.accent, size: 4.5 } }],
      layout: { hovermode: "x", xaxis: { nticks: 6 }, yaxis: amounts },
    };
  }
  const order = x.map((_, i) => i).sort((a, b) => effect[a] - effect[b]);
  const bars = {
    type: "bar",
    orientation: "h",
    x: order.map((i) => effect[i]),
    y: order.map((_, place) => place),
    marker: {
      color: order.map((i) => faded(effect[i] < 0 ? colours.noise : colours.accent, 0.75)),
    },
    hoverinfo: "text",
    hovertext: order.map(text),
  };
  const ticktext = order.map((i) => label(format.cell(x[i]), 16));
  return {
    traces: [bars],
    layout: {
      bargap: 0.35,
      xaxis: { ...amounts, nticks: 4 },
      yaxis: { tickvals: bars.y, ticktext, showgrid: false },
    },
  };
}
