// A series taken apart: its trend and seasons, and its backtest.

import { chartCard, legend } from "../charts/figure.js";
import { backtestChart, courseChart, seasonChart } from "../charts/series.js";
import { effectChart } from "../charts/table.js";
import { h, section, tiles } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { coverageTile } from "../model/checks.js";

const LEVEL_TREND = 0.25; // of the largest season: the least that the trend's axis spans each way

export function partsSection({ model, inputs }, { trend, seasons, regressors, others }, clock) {
  const swing = LEVEL_TREND * Math.max(0, ...seasons.flatMap(({ y }) => y.map(Math.abs)));
  const added = "Added to the trend";
  const title = ({ period }) =>
    clock.isTime
      ? `${format.capitalised(time.seasonName(period))} pattern`
      : `Pattern of length ${clock.span(period)}`;
  const cards = [
    chartCard("Trend", format.withUnit(model.target, model.target_unit), (colours) =>
      courseChart(model, trend, clock, colours, swing),
    ),
    seasons.map((season) =>
      chartCard(title(season), added, (colours) => seasonChart(model, season, clock, colours)),
    ),
    regressors.map((part) => {
      const input = inputs.find(({ name }) => name === part.name);
      return chartCard(format.withUnit(input.name, input.unit), added, (colours) =>
        effectChart(model, input, part, 0, colours),
      );
    }),
    others.map((part) =>
      chartCard(format.capitalised(part.name), added, (colours) =>
        courseChart(model, part, clock, colours),
      ),
    ),
  ];
  const text = seasons.length
    ? "The slow course of the series, and the latest cycle of each pattern that repeats."
    : "The slow course of the series. The model has no pattern that repeats.";
  return section("Trend and seasons", h("p.soft", {}, text), h("div.multiples.wide", {}, cards));
}

export function backtestSection(model, checks, clock, step) {
  const { backtest } = checks;
  const ahead = (steps) => (clock.isTime ? clock.span(steps * step) : format.plural(steps, "step"));
  const tile = ({ steps, error, naive_error: naive }) => {
    const amount = (value) => format.amount(value, model.target_unit, value, 3);
    return [
      `Error, ${ahead(steps)} ahead`,
      `± ${amount(error)}`,
      `Repeating the past gives ± ${amount(naive)}`,
    ];
  };
  const items = legend([
    ["mean", "This model"],
    ["naive", "Repeating the past"],
  ]);
  const scope = model.by.length ? " These figures are of the model's series together." : "";
  return section(
    "Backtest",
    h(
      "p.soft",
      {},
      `Forecasts from many points in the history, against what came next, and against repeating the last season or value.${scope}`,
    ),
    tiles("How good it is", [
      tile(backtest[0]),
      backtest.length > 1 && tile(backtest.at(-1)),
      coverageTile(checks, "forecasts"),
    ]),
    chartCard("Error by horizon", items, (colours) =>
      backtestChart(model, backtest, ahead, colours),
    ),
  );
}
