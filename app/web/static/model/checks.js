// The checks on held-out rows: the verdict, the figures, the charts and the surprising rows.

import { coverageChart, histogramChart, relevanceChart } from "../charts/checks.js";
import { valueText } from "../charts/bands.js";
import { chartCard } from "../charts/figure.js";
import { button, h, longTable, numeric, table, tiles } from "../lib/dom.js";
import * as format from "../lib/format.js";

const MAX_INPUT_COLUMNS = 4;
const HARMLESS = ["good", "too_wide"];
const FAILED = ["bad", "The checks fail"];
const VERDICTS = { good: ["good", "The checks pass"], too_narrow: FAILED, not_converged: FAILED };

function verdict(checks) {
  const [tone, title] = VERDICTS[checks.status] ?? ["caution", "Take care"];
  return h(
    `div.notice.${tone}`,
    { role: "status" },
    h("p", {}, h("strong", {}, `${title}. `), checks.verdict),
  );
}

/** The verdict, where it is one that a user should see before relying on the bands. */
export const doubt = (checks) => checks && !HARMLESS.includes(checks.status) && verdict(checks);

export function coverageTile({ coverage }, things) {
  const { observed } = coverage.find(({ level }) => level === 0.95);
  return ["In the 95% range", format.percent(observed), `Of held-out ${things}`];
}

/** `openSeries` takes the values of `by` of one that is clicked. */
export function checksPanel({ model, inputs, checks, defaults }, openSeries) {
  const figure = (title, hint, chart, size) =>
    chartCard(title, hint, (colours) => chart(checks, colours), size);
  const hint =
    checks.relevance[0].noise_share === null
      ? "Share of the change in the mean, when an input is taken from another row"
      : "Share of the change in the mean (blue) and in the noise (orange), when an input is taken from another row";
  const method =
    model.kind === "series"
      ? `These rest on ${format.plural(checks.checked_rows, "forecast")} made from points in the history.`
      : `Each of ${format.plural(checks.checked_rows, "row")} is predicted from all the others.`;
  return [
    verdict(checks),
    h("p.soft", {}, method),
    figures(model, checks),
    checks.series?.length > 0 && seriesCard(model, checks.series, openSeries),
    h(
      "div.columns",
      {},
      figure("Coverage", "Rows inside each band; a bar is the range of chance", coverageChart),
      figure("Calibration (PIT)", "Flat is right, a U too narrow, a hump too wide", histogramChart),
    ),
    inputs.length > 1 &&
      figure("Relevance of the inputs", hint, relevanceChart, inputs.length > 5 ? "tall" : ""),
    h(
      "div.card.stack.tight",
      {},
      h("h3", {}, "The most surprising rows"),
      surprising(model, inputs, checks, defaults.classes),
    ),
  ];
}

function seriesCard(model, series, openSeries) {
  const cells = ({ key, error, relative_error: relative, bias }) => [
    button(Object.values(key).join(" · "), () => openSeries(key), "link"),
    format.amount(error, model.target_unit),
    relative === null ? "–" : format.percent(relative),
    format.shift(model, bias, error),
  ];
  const columns = [model.by.join(" · "), ...["Mean error", "Of its size", "Bias"].map(numeric)];
  return h(
    "div.card.stack.tight",
    {},
    h(
      "div.caption",
      {},
      h("h3", {}, "Series by error"),
      h("span.hint", {}, "The worst first. A bias above zero means forecasts that are too high"),
    ),
    longTable("Series by error", columns, series, cells, 8),
  );
}

function figures(model, checks) {
  const gain = checks.gain_over_constant;
  const entries = [
    ["RMSE", format.amount(checks.rmse, model.target_unit), "Error of the mean"],
    ["R²", checks.r2?.toFixed(3) ?? "–", "Variance explained"],
    ["CRPS", format.amount(checks.crps, model.target_unit), "Error of the distribution"],
    ["Log density", checks.log_density.toFixed(3), "More is better"],
    model.kind !== "series" &&
      model.likelihood === "gaussian" && [
        "Gain over constant noise",
        `${gain > 0 ? "+" : ""}${gain.toFixed(3)}`,
        "In log density a row",
      ],
  ];
  return tiles("Scores", entries);
}

function surprising(model, inputs, checks, classes) {
  const names = checks.relevance.slice(0, MAX_INPUT_COLUMNS).map(({ name }) => name);
  const narrowest = Math.min(...checks.surprising.map((row) => row.upper - row.lower || Infinity));
  const shown = (value) => format.aligned(value, narrowest);
  const rows = checks.surprising.map((row) => {
    return [
      [row.row, row.left_out && [" ", h("span.badge.caution", {}, "left out of the fit")]],
      classes?.[row.y] ?? format.exact(row.y),
      shown(row.mean),
      `${shown(row.lower)} to ${shown(row.upper)}`,
      row.p_value < 1e-4 ? "< 0.0001" : row.p_value.toFixed(4),
      ...names.map((name) =>
        valueText(
          inputs.find((input) => input.name === name),
          row.inputs[name],
        ),
      ),
    ];
  });
  const columns = [
    "Row",
    ...[model.target, "Expected", "95% band", "p-value", ...names].map(numeric),
  ];
  return table("The most surprising rows", columns, rows);
}
