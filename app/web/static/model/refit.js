// The form that overrules what a fit decided, and sends the refit.

import { chosen } from "../fit/options.js";
import { followFit, uploads } from "../fit/progress.js";
import { callJson } from "../lib/api.js";
import { fill, h, section, warnings } from "../lib/dom.js";
import { chooser, formWith } from "../lib/files.js";
import { decisions, isThePapers } from "./decisions.js";

export function decisionsSection({ model, inputs, signal }) {
  const values = asResolved(model);
  const [status, fromFile] = [h("div.stack"), h("div.stack")];
  const rows = decisions(model, inputs, values);
  const list = h(
    "div.decisions",
    {},
    rows.map(({ element }) => element),
  );

  function showRows() {
    for (const { element, isOfSeries } of rows)
      element.hidden = isOfSeries && values.time === "none";
  }

  async function run(submitted, upload) {
    controls.disabled = true;
    fill(fromFile);
    await followFit(submitted, status, signal, upload);
    controls.disabled = false;
  }

  function fitFile(upload) {
    const types = Object.fromEntries(
      inputs.filter(({ type }) => type === "category").map(({ name }) => [name, "category"]),
    );
    const roles = chosen({
      name: model.name,
      target: model.target,
      features: model.features,
      known_noise_sd: model.known_noise_sd,
    });
    const options = {
      types,
      ...upload.options,
      ...roles,
      ...request(model, values),
      missing_values: values.missing_values,
    };
    run(callJson("fit", { method: "POST", body: formWith(upload.file, options) }), upload);
  }

  function onsubmit(event) {
    event.preventDefault();
    const upload = uploads.get(model.id);
    const kept = values.missing_values.map(String);
    const restores = model.missing_values.some((value) => !kept.includes(String(value)));
    const regains = upload && model.on_missing !== values.on_missing;
    if (!restores && !regains)
      run(
        callJson(`page/refit/${model.id}`, { method: "POST", json: request(model, values) }),
        upload,
      );
    else if (upload) fitFile(upload);
    else {
      const why =
        "The model does not hold the cells that it took as missing. Choose the table again to bring them back.";
      fill(
        fromFile,
        h(
          "div.notice.caution",
          { role: "status" },
          h("p", {}, why),
          chooser("Choose the table", (file) => fitFile({ file }), "small"),
        ),
      );
    }
  }

  const outcome = model.name
    ? "It becomes the next version. This one stays."
    : "It becomes a new model. This one stays.";
  const actions = h(
    "div.row",
    {},
    h("button", {}, "Refit with these choices"),
    h("span.hint", {}, outcome),
  );
  const controls = h("fieldset.stack", {}, list, actions);
  showRows();
  return section(
    "What was decided",
    h("p.soft", {}, "The fit chose these from the data. Change any that you know better."),
    warnings(model.warnings),
    h("form.card.stack", { onsubmit, onchange: showRows }, controls, fromFile, status),
  );
}

/** Several series each have a scale and seasons of their own, which only `auto` keeps. */
function asResolved(model) {
  const [isSeries, isOne] = [model.kind === "series", !model.by.length];
  return {
    time: model.time ?? "none",
    by: model.by,
    seasons: isSeries && isOne ? (model.seasons.length ? model.seasons : ["none"]) : [],
    timezone: model.timezone === "UTC" ? "" : model.timezone,
    holidays: model.holidays,
    transform: isOne && ["none", "log"].includes(model.transform) ? model.transform : "auto",
    target_bounds: isOne ? (model.target_bounds ?? "none") : "auto",
    missing_values: model.missing_values,
    on_missing: model.on_missing,
    on_unseen: model.on_unseen,
    paper: isThePapers(model),
  };
}

/** The paper's model is a regression as it is, and its description then names it. */
function request(model, { paper, ...values }) {
  const { noise, signal, kernel, inference } = model;
  return chosen({
    ...values,
    ...(paper && values.time === "none" && { noise, signal, kernel, inference, time: "auto" }),
  });
}
