// What a series opens with: its history and forecast, then its parts, anomalies and backtest.

import { forecastFigure, horizonWords } from "../charts/series.js";
import { call, callJson, latestOnly, modelPath } from "../lib/api.js";
import { button, failure, field, fill, h, later, segments, warnings } from "../lib/dom.js";
import { save } from "../lib/files.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { doubt } from "../model/checks.js";
import { levelField } from "../model/explorer.js";
import { anomaliesSection, backtestSection, partsSection } from "./parts.js";
import { seriesPicker } from "./picker.js";

const SPANS = [
  "1m",
  "10m",
  "1h",
  "6h",
  "1d",
  "2d",
  "7d",
  "14d",
  "1M",
  "3M",
  "6M",
  "1y",
  "2y",
  "5y",
  "10y",
  "20y",
];
const COUNTS = ["6", "12", "24", "48", "96"];
const FEWEST_STEPS = 3;
const MOST_OFFERED = 5;

/** Of the view's options, those that a forecast takes. */
export const forecastOptions = ({ model, query }) =>
  [...query].filter(
    ([name]) =>
      ["horizon", "level"].includes(name) ||
      (name.startsWith("at.") && name !== `at.${model.time}`),
  );

export function seriesOverview(view) {
  const { model, inputs, checks } = view;
  const axis = inputs.find(({ name }) => name === model.time);
  const [nextForecast, nextParts] = [latestOnly(view.signal), latestOnly(view.signal)];
  const chart = forecastFigure(model, axis);
  const [toolbar, notices, below] = [h("div.toolbar.divided"), h("div.stack"), h("div.stack")];
  const picker = model.by.length > 0 && seriesPicker(view, change);
  const card = h(
    "section.card.stack",
    { "aria-label": "Forecast" },
    picker && picker.element,
    chart.element,
    notices,
    toolbar,
  );
  const shown = { anomalies: null, isWhole: false };
  let forecast = null;

  async function update() {
    const signal = nextForecast();
    card.classList.add("stale");
    try {
      const before = JSON.stringify(forecast?.series);
      forecast = await callJson(`page/forecast/${model.id}`, {
        query: forecastOptions(view),
        signal,
      });
      view.set(
        Object.fromEntries(
          Object.entries(forecast.series).map(([name, value]) => [`at.${name}`, value]),
        ),
      );
      view.horizon = forecast.horizon;
      view.remember();
      if (JSON.stringify(forecast.series) !== before) showParts();
      fill(notices, heldNote(view), warnings(forecast.warnings));
      showToolbar();
      await chart.show(forecast, shown);
      card.classList.remove("stale");
    } catch (error) {
      if (signal.aborted) return;
      const reset = () =>
        change(Object.fromEntries([...view.query.keys()].map((name) => [name, ""])));
      fill(
        notices,
        failure("The forecast cannot be drawn", error, button("Reset the chart", reset, "small")),
      );
    }
  }

  function change(options) {
    view.set(options);
    update();
  }

  function showParts() {
    const query = Object.entries(forecast.series).map(([name, value]) => [`at.${name}`, value]);
    const clock = time.clockOf(axis, forecast.step);
    const parts = callJson(`page/parts/${model.id}`, { query, signal: nextParts() });
    shown.anomalies = null;
    if (picker) picker.show(forecast.series);
    fill(
      below,
      later(parts, "The trend and the seasons could not be worked out", (found) => {
        shown.anomalies = found.anomalies;
        chart.show(forecast, shown);
        return [partsSection(view, found, clock), anomaliesSection(model, found.anomalies, clock)];
      }),
      checks?.backtest?.length > 0 && backtestSection(model, checks, clock, forecast.step),
    );
  }

  function showToolbar() {
    const focused = toolbar.contains(document.activeElement) && document.activeElement.id;
    const offered = horizons(axis, forecast).map((span) => [span, horizonLabel(span)]);
    const chosen = offered.find(([, label]) => label === horizonLabel(forecast.horizon))?.[0];
    const other = h("input", {
      id: "forecast-horizon",
      value: chosen ? "" : forecast.horizon,
      placeholder: axis.type === "timestamp" ? "48h, 3M" : "Steps",
      onchange: (event) => change({ horizon: event.target.value.trim() }),
    });
    const showPast = (part) =>
      chart.show(forecast, Object.assign(shown, { isWhole: part === "All" }));
    fill(
      toolbar,
      offered.length > 1 && segments("Horizon", offered, chosen, (horizon) => change({ horizon })),
      field("Other horizon", other),
      segments("History", ["Recent", "All"], shown.isWhole ? "All" : "Recent", showPast),
      levelField(forecast.bands[0].level, change),
      h("div.row.actions", {}, button("Download forecast", download)),
    );
    if (focused) document.getElementById(focused)?.focus();
  }

  async function download() {
    try {
      const query = new Map([
        ...forecastOptions(view),
        ["horizon", forecast.horizon],
        ["format", "csv"],
      ]);
      const reply = await call(`${modelPath(model.id)}/forecast`, { query });
      save(await reply.blob(), `${model.name ?? "model"}-forecast.csv`);
    } catch (error) {
      fill(notices, failure("The forecast could not be downloaded", error));
    }
  }

  update();
  return [card, doubt(checks), below];
}

function heldNote({ model, query }) {
  const isHeld = (name) =>
    query.has(`at.${name}`) && name !== model.time && !model.by.includes(name);
  const held = model.features.filter(isHeld).map((name) => `${name} at ${query.get(`at.${name}`)}`);
  return (
    held.length > 0 && h("p.hint", {}, `Holding ${format.listed(held)}, as set under What if.`)
  );
}

const horizonLabel = (horizon) => format.capitalised(horizonWords(horizon));

/** Spans of a few steps or more that are short beside the history: the longest of them. */
function horizons(axis, { step, history }) {
  const length = history.x.at(-1) - history.x[0];
  const isTime = axis.type === "timestamp";
  const fits = (span) => span >= FEWEST_STEPS * step && span <= Math.min(length / 2, 3000 * step);
  return (isTime ? SPANS : COUNTS)
    .filter((text) => fits(isTime ? time.spanSeconds(text) : text * step))
    .slice(-MOST_OFFERED);
}
