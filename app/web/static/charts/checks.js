// The charts of the leave-one-out checks. Each takes a reply of /diagnostics.

import * as format from "../lib/format.js";
import { faded, label } from "./plot.js";

const MAX_BARS = 12;

/** Observed less stated coverage, against the range that chance allows. */
export function coverageChart({ coverage }, colours) {
  const x = coverage.map((_, i) => i);
  const points = (share, { level }) => 100 * (share - level);
  const isOff = (band) => band.observed < band.low || band.observed > band.high;
  const chance = {
    type: "bar",
    x,
    base: coverage.map((band) => points(band.low, band)),
    y: coverage.map((band) => 100 * (band.high - band.low)),
    width: 0.42,
    marker: { color: faded(colours.accent, 0.16) },
    hoverinfo: "skip",
  };
  const observed = {
    x,
    y: coverage.map((band) => points(band.observed, band)),
    mode: "markers",
    marker: {
      size: 10,
      color: coverage.map((band) => (isOff(band) ? colours.bad : colours.accent)),
    },
    hoverinfo: "text",
    text: coverage.map(
      (band) => `Chance allows ${format.percent(band.low)} to ${format.percent(band.high)}`,
    ),
  };
  const reach = Math.max(
    ...coverage.flatMap((band) =>
      [band.low, band.high, band.observed].map((share) => Math.abs(points(share, band))),
    ),
  );
  const ticktext = coverage.map(
    (band) => `${format.level(band.level)} band<br><b>${(100 * band.observed).toFixed(1)}%</b>`,
  );
  return {
    traces: [chance, observed],
    layout: {
      xaxis: { tickvals: x, ticktext, tickangle: 0, showgrid: false },
      yaxis: {
        title: "points over or under",
        range: [-1.15 * reach, 1.15 * reach],
        zeroline: true,
        zerolinecolor: colours.edge,
      },
    },
  };
}

export function histogramChart({ pit }, colours) {
  const bars = {
    type: "bar",
    x: pit.counts.map((_, i) => (pit.edges[i] + pit.edges[i + 1]) / 2),
    y: pit.counts,
    marker: { color: faded(colours.accent, 0.55) },
    hoverinfo: "text",
    hovertext: pit.counts.map(
      (rows) => `${format.plural(rows, "row")}; ${format.number(pit.expected)} expected`,
    ),
  };
  const line = { color: colours.ink, width: 1.2, dash: "4px,4px" };
  return {
    traces: [
      bars,
      { x: [0, 1], y: [pit.expected, pit.expected], mode: "lines", line, hoverinfo: "skip" },
    ],
    layout: {
      bargap: 0.08,
      xaxis: {
        title: "place in the row's own prediction",
        range: [-0.02, 1.04],
        tickformat: ".0%",
        showgrid: false,
      },
      yaxis: { title: "rows" },
    },
  };
}

const shownInputs = ({ relevance }) => relevance.slice(0, MAX_BARS);

export function relevanceChart(checks, colours) {
  const inputs = shownInputs(checks);
  const y = inputs.map((_, i) => i);
  const bars = (share, of, color) => ({
    type: "bar",
    orientation: "h",
    x: inputs.map((input) => input[share]),
    y,
    marker: { color: faded(color, 0.7) },
    hoverinfo: "text",
    hovertext: inputs.map(
      (input) => `${label(input.name)}: ${format.percent(input[share])} of ${of}`,
    ),
  });
  const traces = [bars("share", "the mean", colours.accent)];
  if (inputs[0].noise_share !== null) traces.push(bars("noise_share", "the noise", colours.noise));
  const ticktext = inputs.map((input) => label(input.name, 20));
  return {
    traces,
    layout: {
      bargap: 0.3,
      xaxis: { tickformat: ".0%", range: [0, 1.08] },
      yaxis: { tickvals: y, ticktext, autorange: "reversed", showgrid: false },
    },
  };
}
