// What was fitted, for those who want to know.

import { deviationChart } from "../charts/bands.js";
import { chartCard } from "../charts/figure.js";
import { field, fill, h, later, numeric, select, table } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { alongOf, chartOptions } from "./explorer.js";

const PROCESSES = {
  function: "Function",
  log_noise: "Log noise variance",
  log_signal: "Log signal variance",
};

export function detailsPanel(state) {
  const { model } = state;
  const facts = [
    ["Id", h("code", {}, model.id)],
    ["Version", model.version],
    ["Created", format.moment(model.created_at)],
    ["Target", model.target],
    [
      "Inputs",
      model.inputs.map(({ name, type }) => `${name} (${type}${scaleOf(model, name)})`).join(", "),
    ],
    [
      "Model",
      `${model.noise} noise, ${model.signal} signal, ${format.kernel(model.kernel)} kernel`,
    ],
    ["Inference", `${model.inference}, ${model.converged ? "converged" : "not converged"}`],
    ["Calibration", calibration(model.calibration)],
    ["Log marginal likelihood", model.log_marginal_likelihood?.toFixed(2) ?? "–"],
  ];
  const card = h(
    "div.card.stack",
    {},
    h(
      "dl.facts",
      {},
      facts.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
    ),
    h("details", {}, h("summary", {}, "Hyperparameters"), hyperparameters(model)),
    model.terms?.length > 0 &&
      h("details", {}, h("summary", {}, "Terms of the kernel"), terms(model)),
    model.candidates.length > 1 &&
      h("details", {}, h("summary", {}, "Models that were tried"), candidates(model)),
  );
  return [deviations(state), card];
}

function scaleOf(model, name) {
  const scale = model.input_scales?.[model.encoded_features.indexOf(name)];
  return scale && !["linear", "category"].includes(scale) ? `, on a ${scale} scale` : "";
}

/** The two standard deviations along an input. A series has no signal of its own to draw. */
function deviations(state) {
  const { model, signal } = state;
  const place = h("div.stack");
  const titles = {
    noise: ["Noise", "The scatter that more data would not shrink, as a standard deviation"],
    ...(model.kind !== "series" && { signal: ["Signal", "How far the curve swings, likewise"] }),
  };
  function cards(chart) {
    const onchange = (event) => show(state.input(event.target.value));
    const card = ([which, [title, hint]]) =>
      chartCard(
        model[which] === "varying" || model.transform !== "none" ? title : `${title}, constant`,
        hint,
        (colours) => deviationChart(chart, which, colours),
      );
    return [
      model.features.length > 1 &&
        h("div.fields", {}, field("Along", select(model.features, chart.along, { onchange }))),
      h("div.columns", {}, Object.entries(titles).map(card)),
    ];
  }
  function show(along) {
    const chart = state
      .send("what-if", chartOptions(state, along), signal)
      .then((reply) => reply.json());
    return fill(place, later(chart, "The chart cannot be drawn", cards));
  }
  return show(alongOf(state));
}

function calibration({ widening, tail_weight }) {
  const parts = [
    widening > 1 && `variances × ${widening.toFixed(2)}`,
    tail_weight > 0 && `long tails (weight ${tail_weight})`,
  ];
  return parts.filter(Boolean).join(", ") || "none";
}

function hyperparameters(model) {
  const processes = Object.entries(model.hyperparameters);
  const row = (name, read) => [
    name,
    ...processes.map(([, values]) => format.readable(read(values))),
  ];
  const rows = [
    row("Mean", (values) => values.mean),
    row("Variance", (values) => values.variance),
    ...(model.time ? [model.time] : model.encoded_features).map((name, i) =>
      row(`Length-scale of ${name}`, (values) => values.lengthscale?.[i]),
    ),
  ];
  return table(
    "Hyperparameters",
    [
      "Parameter",
      ...processes.map(([name]) =>
        numeric(PROCESSES[name] ?? format.capitalised(name.replaceAll("_", " "))),
      ),
    ],
    rows,
  );
}

function terms(model) {
  const rows = model.terms.map(({ kind, input, sd }) => [
    kind.replaceAll("_", " "),
    input ?? "–",
    format.readable(sd),
  ]);
  return table("Terms of the kernel", ["Kind", "Input", numeric("Standard deviation")], rows);
}

function candidates(model) {
  const rows = model.candidates.map((candidate) => [
    candidate.noise + (candidate.noise_ard ? ", by input" : ""),
    candidate.signal,
    format.kernel(candidate.kernel),
    candidate.score?.toFixed(1) ?? "–",
    candidate.leave_one_out?.toFixed(3) ?? "–",
    candidate.chosen && h("span.badge.good", {}, "chosen"),
  ]);
  const columns = [
    "Noise",
    "Signal",
    "Kernel",
    numeric("Score"),
    numeric("Held-out log density"),
    "Outcome",
  ];
  return table("Models that were tried", columns, rows);
}
