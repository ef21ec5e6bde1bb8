// What a series opens with: its forecast and plan, its totals, then its parts, anomalies and backtest.

import { forecastFigure, horizonWords } from "../charts/series.js";
import { callJson, latestOnly } from "../lib/api.js";
import { button, fill, h, later, segments, warnings } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { doubt } from "../model/checks.js";
import { stateFailure } from "../model/remedies.js";
import { levelField } from "../model/values.js";
import { anomaliesSection } from "./anomalies.js";
import { horizonFields } from "./horizon.js";
import { backtestSection, partsSection } from "./parts.js";
import { seriesPicker } from "./picker.js";
import { planPart } from "./plan.js";
import { downloadValues, ofAllSeries, totalsSection } from "./totals.js";

export function seriesOverview(state) {
  const { model, axis, checks } = state;
  const nextParts = latestOnly(state.signal);
  const chart = forecastFigure(model, axis);
  const clock = time.clockOf(axis, state.step);
  const [notices, below] = [h("div.stack"), h("div.stack")];
  let [forecast, anomalies] = [null, null];
  const draw = () =>
    forecast && chart.show(forecast, { anomalies, isWhole: state.get("history") === "All" });

  function show(found) {
    forecast = found;
    fill(notices, found.without && planEffect(model, found), warnings(found.warnings));
    return draw();
  }

  const fail = (error, retry) =>
    fill(notices, stateFailure(state, "The forecast cannot be drawn", error, retry));

  function showParts() {
    const parts = callJson(state.path("parts"), {
      query: state.seriesOptions,
      signal: nextParts(),
    });
    const sections = (found) => {
      anomalies = found.anomalies;
      if (!card.matches(".stale")) draw();
      return [partsSection(state, found, clock), anomaliesSection(state, anomalies, clock)];
    };
    anomalies = null;
    fill(below, later(parts, "The trend and the seasons could not be worked out", sections));
  }

  const download = (label, options, what) =>
    button(label, () => downloadValues(state, options(), what(), notices));
  const own = () => state.forecastOptions;
  const downloads = model.by.length
    ? [
        download(
          "Download this series",
          own,
          () => `${model.by.map(state.held).join("-")}-forecast`,
        ),
        download(
          `Download all ${format.count(model.series)} series`,
          () => ofAllSeries(state),
          () => "forecast",
        ),
      ]
    : download("Download forecast", own, () => "forecast");
  const actions = h("div.row.actions", {}, downloads);
  const past = segments("History", ["Recent", "All"], state.get("history") ?? "Recent", (history) =>
    state.set({ history }),
  );
  // Above the chart, where nothing that loads can move them.
  const toolbars = [
    model.by.length > 0 && h("div.toolbar.spaced", {}, seriesPicker(state), actions),
    h(
      "div.toolbar.spaced",
      {},
      horizonFields(state),
      past,
      levelField(state),
      !model.by.length && actions,
    ),
  ];
  const card = h(
    "section.card.stack",
    { "aria-label": "Forecast" },
    toolbars,
    chart.element,
    notices,
    state.regressors.length > 0 && planPart(state),
  );
  state.follow(card, "forecast", own, show, fail);
  state.watch(card, () => state.get("history"), draw);
  return [
    card,
    doubt(checks),
    totalsSection(state),
    state.watch(below, () => state.seriesOptions, showParts),
    checks?.backtest?.length > 0 && backtestSection(model, checks, clock, state.step),
  ];
}

function planEffect(model, { mean, without, horizon }) {
  const [planned, usual] = [mean, without].map((values) => values.reduce((a, b) => a + b, 0));
  const scale = Math.max(Math.abs(planned - usual), Math.abs(usual) / 100);
  const amount = (value) => format.amount(value, model.target_unit, scale);
  return h(
    "p.notice.busy",
    {},
    `Over the next ${horizonWords(horizon)}, ${model.target} sums to ${amount(planned)} with the plan and ${amount(usual)} without it: ${format.shift(model, planned - usual, scale)}.`,
  );
}
