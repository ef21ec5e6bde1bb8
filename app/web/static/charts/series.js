// The charts of a series: its forecast, its parts and its backtest.

import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import {
  SHADE,
  bandItems,
  canDrag,
  divider,
  figure,
  legend,
  line,
  onDrag,
  padded,
  ribbon,
  rings,
} from "./figure.js";
import { faded, label } from "./plot.js";

const PAST_TO_FUTURE = 1.5; // how much history is in view at first
const FEWEST_PAST_ROWS = 60;
const WIDE_GAP = 0.05; // of the history's length: the line is broken there

/** `show` takes a reply of page/forecast, and the anomalies of page/parts once they are known. */
export function forecastFigure(model, axis) {
  const shown = figure("", null, "tall");

  async function show(forecast, options = {}) {
    const { anomalies, isWhole = false, withRows = true, zoom = null } = options;
    const clock = time.clockOf(axis, forecast.step);
    const items = [
      withRows && ["observed", "History"],
      ["mean", forecast.without ? "With the plan" : "Forecast"],
      forecast.without && ["without", "Without it"],
      ...bandItems(forecast.bands),
      anomalies?.total > 0 && ["anomaly", "Anomaly"],
    ];
    shown.caption(`${model.target}, the next ${horizonWords(forecast.horizon)}`, legend(items));
    const past = withRows ? forecast.history : { x: [], y: [] };
    const last = forecast.x.at(-1) + forecast.step / 4;
    const range = zoom ?? [firstShown(forecast, past, isWhole), last].map(clock.place);
    await shown.show((colours) => {
      const traces = forecastTraces(model, forecast, past, clock, colours);
      if (anomalies) traces.push(anomalyRings(model, anomalies, clock, colours, range));
      const inView = traces.flatMap(({ x, y }) =>
        y.filter((_, i) => range[0] <= x[i] && x[i] <= range[1]),
      );
      return {
        traces,
        layout: {
          hoverdistance: 30,
          shapes: withRows ? [divider(clock.place(past.x.at(-1)), colours)] : [],
          xaxis: { ...timeAxis(clock), range: [...range], fixedrange: !canDrag() },
          yaxis: {
            title: label(format.withUnit(model.target, model.target_unit), 36),
            range: padded(inView),
          },
        },
      };
    });
    onDrag(shown.plot, (dragged) => show(forecast, { ...options, zoom: dragged }));
  }

  return { element: shown.element, show };
}

export function horizonWords(horizon) {
  if (/^\d+$/.test(horizon)) return format.plural(Number(horizon), "step").replace(/^1 /, "");
  const seconds = time.spanSeconds(horizon);
  return seconds ? time.spanWords(seconds).replace(/^1 /, "") : horizon;
}

function firstShown({ x }, past, isWhole) {
  if (isWhole || !past.x.length) return past.x[0] ?? x[0];
  const last = past.x.at(-1);
  const recent = Math.min(
    last - PAST_TO_FUTURE * (x.at(-1) - last),
    past.x.at(-FEWEST_PAST_ROWS) ?? -Infinity,
  );
  return Math.max(recent, past.x[0]);
}

const timeAxis = (clock) => ({ type: clock.isTime ? "date" : "linear", title: label(clock.title) });

function forecastTraces(model, { x, mean, without, bands }, past, clock, colours) {
  const [unit, places, [lower, upper]] = [model.target_unit, x.map(clock.place), bands[0].ends];
  const ahead = x.map((at, i) =>
    [
      clock.say(at),
      `forecast: ${format.amount(mean[i], unit, upper[i] - lower[i])}`,
      `${format.level(bands[0].level)}: ${format.range(lower[i], upper[i], unit)}`,
      ...(without
        ? [`without the plan: ${format.amount(without[i], unit, upper[i] - lower[i])}`]
        : []),
    ]
      .map((text) => label(text))
      .join("<br>"),
  );
  const gap = Math.max(WIDE_GAP, 10 / past.x.length) * (past.x.at(-1) - past.x[0]);
  const rows = past.x.flatMap((at, i) => (at - past.x[i - 1] > gap ? [null, i] : [i]));
  const each = (read) => rows.map((i) => (i === null ? null : read(i)));
  const seen = each(
    (i) => `${label(clock.say(past.x[i]))}<br>${label(format.exact(past.y[i], unit))}`,
  );
  const single = (ends) => ({
    ...line([places[0], places[0]], ends.flat(), null, faded(colours.accent, SHADE), 16),
  });
  return [
    ...bands.map(({ ends }) =>
      x.length > 1 ? ribbon(places, ends, faded(colours.accent, SHADE)) : single(ends),
    ),
    line(
      each((i) => clock.place(past.x[i])),
      each((i) => past.y[i]),
      seen,
      faded(colours.ink, 0.75),
      1.1,
    ),
    ...(without ? [line(places, without, null, colours.noise, 1.5)] : []),
    line(places, mean, ahead, colours.accent, 1.8),
  ];
}

function anomalyRings({ target_unit: unit }, { x, y, expected }, clock, colours, [first, last]) {
  const rows = x
    .map((_, i) => i)
    .filter((i) => first <= clock.place(x[i]) && clock.place(x[i]) <= last);
  const text = (i) =>
    `${label(clock.say(x[i]))}<br>${label(format.exact(y[i], unit))}, where ` +
    `${label(format.amount(expected[i], unit, y[i] - expected[i]))} was expected`;
  return rings(
    rows.map((i) => clock.place(x[i])),
    rows.map((i) => y[i]),
    rows.map(text),
    colours,
  );
}

/** The trend, or what a regressor adds, along the history. */
export function courseChart(model, { x, y }, clock, colours, level) {
  const text = x.map(
    (at, i) =>
      `${label(clock.say(at))}<br>${label(format.amount(y[i], model.target_unit, y[i], 5))}`,
  );
  // A trend that barely moves should look level, and not fill the chart.
  const range = level && padded([...y, y[0] - level, y[0] + level]);
  return {
    traces: [line(x.map(clock.place), y, text, colours.accent)],
    layout: {
      hovermode: "x",
      xaxis: { ...timeAxis(clock), title: clock.isTime ? "" : label(clock.title), nticks: 5 },
      yaxis: { range },
    },
  };
}

// A cycle is drawn from its natural start: each moves a clock time into one day, week or year.
const CYCLES = {
  daily: {
    fold: (at) => `2001-01-01 ${at.slice(11)}`,
    tickformat: "%H:%M",
    dtick: 6000 * time.HOUR,
  },
  weekly: {
    fold: (at) => `2001-01-0${new Date(at.slice(0, 10)).getUTCDay() || 7} ${at.slice(11)}`,
    tickformat: "%a",
    range: ["2000-12-31 18:00", "2001-01-08"],
    tick0: "2001-01-01",
    dtick: 1000 * time.DAY,
  },
  yearly: {
    fold: (at) => `2000${at.slice(4)}`,
    tickformat: "%b",
    tick0: "2000-01-01",
    dtick: "M2",
  },
};

export function seasonChart(model, { period, x, y }, clock, colours) {
  const { fold = (at) => at, ...ticks } = (clock.isTime && CYCLES[time.seasonName(period)]) || {};
  const points = x
    .map((at, i) => ({ at, place: fold(clock.place(at)), value: y[i] }))
    .sort((a, b) => (a.place < b.place ? -1 : 1));
  const text = points.map(
    ({ at, value }) =>
      `${label(clock.say(at))}<br>${label(format.signed(value, model.target_unit))}`,
  );
  return {
    traces: [
      line(
        points.map(({ place }) => place),
        points.map(({ value }) => value),
        text,
        colours.signal,
      ),
    ],
    layout: {
      hovermode: "x",
      xaxis: { type: timeAxis(clock).type, tickangle: 0, ...structuredClone(ticks) },
      yaxis: { zeroline: true, zerolinecolor: colours.edge },
    },
  };
}

/** `ahead` puts a count of steps into words. */
export function backtestChart(model, backtest, ahead, colours) {
  const x = backtest.map((_, i) => i);
  const errors = (key, name, colour) => ({
    ...line(
      x,
      backtest.map((entry) => entry[key]),
      backtest.map((entry) =>
        label(`${name}: off by ${format.amount(entry[key], model.target_unit)}`),
      ),
      colour,
    ),
    mode: "lines+markers",
  });
  const every = Math.ceil(x.length / 6);
  const tickvals = x.filter((i) => (x.length - 1 - i) % every === 0);
  return {
    traces: [
      errors("naive_error", "Repeating the past", colours.edge),
      errors("error", "This model", colours.accent),
    ],
    layout: {
      hovermode: "x",
      xaxis: {
        title: "how far ahead",
        tickvals,
        ticktext: tickvals.map((i) => ahead(backtest[i].steps)),
        showgrid: false,
      },
      yaxis: {
        rangemode: "tozero",
        title: label(format.withUnit("mean error", model.target_unit), 24),
      },
    },
  };
}
