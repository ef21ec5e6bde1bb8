// A model's name, what it does, and what can be done with it as a whole.

import { call, modelPath } from "../lib/api.js";
import { ask, button, failure, fill, h, select } from "../lib/dom.js";
import { save } from "../lib/files.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";
import { boundWords, seasonWords } from "./decisions.js";
import { makeLive, versionName } from "./versions.js";

export function heading(state, versions, { notices, showDecisions, reload }) {
  const { model } = state;
  const attempt = (title, action) => () =>
    action().catch((error) => fill(notices, failure(title, error)));
  const version = select(
    versions.map((each) => [each.id, versionName(each)]),
    model.id,
    {
      "aria-label": "Version",
      onchange: (event) => (location.hash = state.addressOf(event.target.value)),
    },
  );
  const notes = model.warnings.length;
  const decided = button(
    notes ? `${format.plural(notes, "note")} on the fit` : "What was decided",
    showDecisions,
    notes ? "link.caution" : "link",
  );
  const goLive = attempt("The version could not be made live", () => makeLive(model).then(reload));
  const actions = h(
    "div.row",
    {},
    versions.length > 1 && version,
    model.name && !model.live && button("Make this version live", goLive, "writes"),
    button(
      "Export",
      attempt("The model could not be exported", () => download(model)),
    ),
    button(
      "Delete",
      attempt("The model could not be deleted", () => remove(model, versions)),
      "danger.writes",
    ),
  );
  const title = h(
    "div",
    {},
    h("h1", {}, format.modelName(model)),
    h("p.soft", {}, summary(model), " · ", decided),
  );
  return h("header.row.apart", {}, title, actions);
}

function summary(model) {
  const step = time.spanSeconds(model.step);
  const what =
    model.kind === "series"
      ? `Forecasts ${model.target}${step ? ` every ${time.spanWords(step).replace(/^1 /, "")}` : ` along ${model.time}`}`
      : `Predicts ${format.predicted(model)} from ${model.features.length > 1 ? `${model.features.length} inputs` : model.features[0]}`;
  return [
    what,
    model.by.length > 0 && `${format.count(model.series)} series`,
    format.plural(model.rows, "row"),
    model.exposure && `in proportion to ${model.exposure}`,
    model.weights && `weighted by ${model.weights}`,
    model.groups && `grouped by ${model.groups}`,
    seasonWords(model),
    model.likelihood === "gaussian" && [
      model.transform === "log" && "log scale",
      boundWords(model),
    ],
  ]
    .flat()
    .filter(Boolean)
    .join(" · ");
}

async function download(model) {
  const reply = await call(`${modelPath(model.id)}/export`);
  save(await reply.blob(), `${model.name ?? model.id}-${model.version}.hetgp`);
}

async function remove(model, versions) {
  const fallback = model.live
    ? " Dashboards that use the name go back to the version that was live before, if there was one."
    : "";
  const title = `Delete version ${model.version} of ${format.modelName(model)}?`;
  const answer = await ask(title, h("p.soft", {}, `This cannot be undone.${fallback}`), [
    h("button.danger", {}, "Delete this version"),
    versions.length > 1 &&
      h("button.danger", { value: "all" }, `Delete all ${versions.length} versions`),
  ]);
  if (!answer) return;
  await call(modelPath(model.id), { method: "DELETE", query: { all_versions: answer === "all" } });
  location.hash = "#/models";
}
