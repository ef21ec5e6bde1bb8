// The form that overrules what a fit decided, and sends the refit.

import { chosen, liveField } from "../fit/options.js";
import { followFit, origins } from "../fit/progress.js";
import { fileFailure } from "../fit/reading.js";
import { callJson } from "../lib/api.js";
import { button, fill, h, readOnly, section, warnings } from "../lib/dom.js";
import { chooser, formWith } from "../lib/files.js";
import { decisions, isThePapers } from "./decisions.js";

export function decisionsSection(state) {
  const { model, signal } = state;
  const values = asResolved(state);
  const [status, fromFile] = [h("div.stack"), h("div.stack")];
  const rows = decisions(state, values);

  function showRows() {
    for (const { element, applies } of rows) element.hidden = !applies();
  }

  async function run(submitted, more) {
    controls.disabled = true;
    fill(fromFile);
    await followFit(submitted, status, signal, {
      since: model.id,
      addressOf: state.addressOf,
      ...more,
    });
    controls.disabled = false;
  }

  const fitFile = (upload) =>
    run(fitTable(state, upload, values), {
      upload,
      refused: (title, error) => fileFailure(title, error, upload, fitFile),
    });

  function fitOwnRows() {
    const { live = "true", ...json } = request(model, values);
    run(callJson(state.path("refit"), { method: "POST", query: { live }, json }), {
      upload: origins.get(model.id)?.upload,
    });
  }

  function onsubmit(event) {
    event.preventDefault();
    const upload = origins.get(model.id)?.upload;
    const kept = values.missing_values.map(String);
    const restores = model.missing_values.some((value) => !kept.includes(String(value)));
    const regains = model.on_missing === "drop" && values.on_missing === "use";
    if (!restores && !regains) fitOwnRows();
    else if (upload) fitFile(upload);
    else {
      const lost = restores ? "cells that it took as missing" : "rows that it left out";
      const why = `The model does not hold the ${lost}. Choose the table again to bring them back, with any rows that were added since.`;
      const actions = [
        chooser("Choose the table", (file) => fitFile({ file, options: {} }), "small"),
        !restores && button("Go on without those rows", fitOwnRows, "small.quiet"),
      ];
      fill(
        fromFile,
        h("div.notice.caution", { role: "status" }, h("p", {}, why), h("div.row", {}, actions)),
      );
      fromFile.scrollIntoView({ block: "nearest" });
    }
  }

  const outcome = `It becomes ${model.name ? "the next version" : "a new model"}. This one stays.`;
  const actions = h(
    "div.toolbar.writes",
    {},
    model.name && liveField(values),
    h("div.row", {}, h("button", {}, "Refit with these choices"), h("span.hint", {}, outcome)),
  );
  const controls = h(
    "fieldset.stack",
    {},
    h(
      "div.decisions",
      {},
      rows.map(({ element }) => element),
    ),
    actions,
    readOnly("refit"),
  );
  showRows();
  return section(
    "What was decided",
    h("p.soft", {}, "The fit chose these from the data. Change any that you know better."),
    warnings(model.warnings),
    h("form.card.stack", { onsubmit, onchange: showRows }, controls, fromFile, status),
  );
}

/** Sends a fit of a table that is laid out as the model's was. `values` are as `asResolved` gives. */
export function fitTable({ model, inputs }, upload, values) {
  const {
    name,
    target,
    known_noise_sd,
    exposure,
    weights,
    groups,
    positive,
    table,
    aggregate,
    on_bad_cell,
  } = model;
  const categories = inputs
    .filter(({ type }) => type === "category")
    .map((input) => [input.name, "category"]);
  const isWide = model.layout === "wide";
  const options = {
    ...(isWide ? { layout: "wide" } : { types: Object.fromEntries(categories) }),
    ...chosen({ table, on_bad_cell, skip_after_header: model.skip_after_header }),
    ...upload.options,
    ...chosen({
      name,
      target,
      known_noise_sd,
      exposure,
      weights,
      groups,
      positive,
      aggregate,
      step: aggregate && model.step,
    }),
    ...request(model, values),
    // An empty list would also keep the codes that the reader finds for itself.
    ...(model.missing_values.length > 0 && { missing_values: values.missing_values }),
  };
  return callJson("fit", { method: "POST", body: formWith(upload.file, options) });
}

/** Several series each have a scale and seasons of their own, which only `auto` keeps. */
export function asResolved({ model, isSeries }) {
  const isOne = !model.by.length;
  const hasScale = isOne && model.likelihood === "gaussian";
  return {
    time: model.time ?? "none",
    by: model.by,
    features: model.features,
    seasons: isSeries && isOne ? (model.seasons.length ? model.seasons : ["none"]) : [],
    timezone: model.timezone === "UTC" ? "" : model.timezone,
    holidays: model.holidays,
    likelihood: isSeries || isThePapers(model) ? "auto" : model.likelihood,
    positive: model.positive,
    transform: hasScale && ["none", "log"].includes(model.transform) ? model.transform : "auto",
    target_bounds: hasScale ? (model.target_bounds ?? "none") : "auto",
    missing_values: model.missing_values,
    on_missing: model.on_missing,
    on_unseen: model.on_unseen,
    paper: isThePapers(model),
  };
}

/** The paper's model is a regression as it is, and its description then names it. */
function request(model, { paper, ...values }) {
  const { noise, signal, kernel, inference } = model;
  const isTable = values.time === "none";
  return chosen({
    ...values,
    features: model.features.filter((name) => values.features.includes(name)),
    ...(!isTable && { likelihood: "auto" }),
    ...(isTable &&
      !["auto", "gaussian"].includes(values.likelihood) && {
        transform: "auto",
        target_bounds: "auto",
      }),
    ...(paper && isTable && { noise, signal, kernel, inference, time: "auto" }),
  });
}
