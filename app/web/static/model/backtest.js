// Real refits without some of the rows, and how well they predict those.

import { followJob } from "../fit/progress.js";
import { call, callJson, modelPath } from "../lib/api.js";
import {
  button,
  checkbox,
  failure,
  fill,
  forOption,
  h,
  later,
  numeric,
  optionField,
  readOnly,
  section,
  select,
  table,
  warnings,
} from "../lib/dom.js";
import * as format from "../lib/format.js";
import { valueText } from "../charts/bands.js";
import { horizonFields } from "../series/horizon.js";

export function backtestCard(state) {
  const { model, memory, signal, isSeries } = state;
  const [status, known] = state.once("backtest", () => [h("div.stack"), new Set()]);
  const count = h("input", {
    type: "number",
    min: isSeries ? 1 : 2,
    max: 20,
    value: isSeries ? 3 : 5,
    required: true,
  });
  const labels = state.inputs.filter(({ type }) => type === "category").map(({ name }) => name);
  const groups = select(model.groups ? [model.groups] : [["", "None"], ...labels]);
  const box = ({ name }) =>
    checkbox(name, known.has(name), (isOn) => (isOn ? known.add(name) : known.delete(name)));

  async function onsubmit(event) {
    event.preventDefault();
    const json = isSeries
      ? { cutoffs: Number(count.value), horizon: state.horizon, known: [...known] }
      : { folds: Number(count.value), groups: groups.value || null };
    controls.disabled = true;
    const submitted = callJson(`${modelPath(model.id)}/backtest`, { method: "POST", json });
    const job = await followJob(submitted, status, signal, { noun: "test" });
    controls.disabled = false;
    if (!job) return;
    memory.backtest = { job: job.id, model: model.id };
    show();
  }

  function show() {
    const query = [["job", memory.backtest.job]];
    const download = () =>
      state
        .download(
          (more) => call(state.path("backtest"), { query: [...query, ...more] }),
          "backtest",
        )
        .catch((error) => status.append(failure("The download failed", error)));
    const results = (found) => [
      errorsTable(state, found.splits),
      warnings(found.warnings),
      h("div.row", {}, button("Download the held-out rows", download)),
    ];
    fill(
      status,
      later(
        callJson(state.path("backtest"), { query, signal }),
        "The test's rows are gone",
        results,
      ),
    );
  }

  const controls = h(
    "fieldset.stack.writes",
    {},
    h(
      "div.toolbar.spaced",
      {},
      optionField(isSeries ? "cutoffs" : "folds", count),
      isSeries ? horizonFields(state) : optionField("groups", groups),
    ),
    state.regressors.length > 0 &&
      h(
        "fieldset",
        {},
        h("legend", {}, "Known in advance"),
        forOption("known", h("div.choices", {}, state.regressors.map(box))),
      ),
    h("div.row", {}, h("button", {}, "Run the test")),
  );
  if (memory.backtest?.model === model.id && !status.firstChild) show();
  return section(
    "Test by refitting",
    h(
      "p.soft",
      {},
      `The strictest check. The model is fitted again without ${isSeries ? "the rows after each cutoff" : "each share of the rows in turn"}, and predicts those.`,
    ),
    h("form.card.stack", { onsubmit }, controls, readOnly("run this test"), status),
  );
}

function errorsTable({ model, axis }, splits) {
  const isChance = model.likelihood === "binary";
  const rows = splits.map(({ cutoff, fold, rows: count, error, bias, coverage }) => [
    fold ?? valueText(axis, cutoff),
    format.count(count),
    format.amount(error, model.target_unit),
    format.shift(model, bias, error),
    coverage === null ? "–" : format.percent(coverage),
  ]);
  const figures = ["Rows", isChance ? "Brier score" : "Mean error", "Bias", "In the 95% range"];
  return table("Errors of the refits", [axis ? "Cutoff" : "Fold", ...figures.map(numeric)], rows);
}
