// One model: its heading, and the tabs that hold its answers, checks and links.

import { preloadPlotly } from "../charts/plot.js";
import { call, callJson, modelPath } from "../lib/api.js";
import { ask, button, failure, fill, h, select } from "../lib/dom.js";
import { save } from "../lib/files.js";
import * as format from "../lib/format.js";
import { tabs } from "../lib/tabs.js";
import * as time from "../lib/time.js";
import { seriesOverview } from "../series/overview.js";
import { checksPanel } from "./checks.js";
import { boundWords, seasonWords } from "./decisions.js";
import { detailsPanel } from "./details.js";
import { explorer } from "./explorer.js";
import { predictCard } from "./predict.js";
import { decisionsSection } from "./refit.js";
import { regressionOverview } from "./regression.js";
import { sharePanel } from "./share.js";

export async function modelView({ root, signal, query, item, setTitle }) {
  const model = await callJson(modelPath(item), { signal });
  preloadPlotly();
  const [versions, inputs, checks] = await Promise.all([
    model.name
      ? callJson("models", { query: { name: model.name, limit: 1000 }, signal })
      : { items: [model] },
    callJson(`page/inputs/${model.id}`, { signal }),
    callJson(`${modelPath(model.id)}/diagnostics`, { signal }).catch((error) => error),
  ]);
  signal.throwIfAborted();
  setTitle(format.modelName(model));

  const isSeries = model.kind === "series";
  const hasSlice = isSeries || inputs.length > 1;
  const hasChecks = !(checks instanceof Error);
  let tab = query.get("tab") ?? (hasSlice && namesASlice(model, query) ? "what-if" : "overview");
  query.delete("tab");

  // What the tabs share. `query` holds the options of the feed and the forecast.
  const view = {
    model,
    inputs,
    query,
    signal,
    checks: hasChecks ? checks : null,
    row: Object.fromEntries(inputs.map((input) => [input.name, firstValue(model, input)])),
    set(options) {
      for (const [name, value] of Object.entries(options)) {
        if (value === "") query.delete(name);
        else query.set(name, value);
      }
    },
    remember() {
      const isImplied = tab === "overview" && !(hasSlice && namesASlice(model, query));
      const search = String(new URLSearchParams([...(isImplied ? [] : [["tab", tab]]), ...query]));
      if (!signal.aborted)
        history.replaceState(null, "", `#/${modelPath(item)}${search && `?${search}`}`);
    },
  };
  // Links to the newest version go by name, so that they follow later fits.
  const isNewest = versions.items[0]?.id === model.id;
  const reference = model.name ? model.name + (isNewest ? "" : `@${model.version}`) : model.id;
  const panels = [
    [
      "overview",
      isSeries ? "Forecast" : "Overview",
      () => [(isSeries ? seriesOverview : regressionOverview)(view), decisionsSection(view)],
    ],
    hasSlice && ["what-if", "What if", () => whatIf(view)],
    [
      "checks",
      "Checks",
      () => (hasChecks ? checksPanel(view) : failure("The fit checks could not be loaded", checks)),
    ],
    ["details", "Inner parts", () => detailsPanel(view)],
    [
      "share",
      "Share",
      () => sharePanel(view, reference),
      () => JSON.stringify([view.row, view.horizon]),
    ],
  ];
  const { element, open } = tabs(panels.filter(Boolean), {
    first: tab,
    state: () => String(query),
    onOpen(opened) {
      tab = opened;
      view.remember();
    },
  });
  const showDecisions = () => {
    open("overview");
    const section = root.querySelector("[aria-label='What was decided']");
    section.scrollIntoView();
    section.focus({ preventScroll: true });
  };
  const notices = h("div.stack");
  fill(root, heading(model, versions.items, notices, showDecisions), notices, element);
}

const namesASlice = (model, query) =>
  [...query.keys()].some(
    (name) =>
      ["along", "from", "to"].includes(name) || (name.startsWith("at.") && model.kind !== "series"),
  );

/** A series starts at its last time, with its regressors unknown. */
function firstValue(model, { name, typical, high }) {
  if (model.kind !== "series" || model.by.includes(name)) return typical;
  return name === model.time ? high : model.on_missing === "use" ? null : typical;
}

function whatIf(view) {
  if (view.model.kind === "series") {
    for (const name of view.model.by)
      view.row[name] = view.query.get(`at.${name}`) ?? view.row[name];
    const predict = predictCard(view);
    return [
      h("div.split.chart-first", {}, predict.element, explorer(view, predict.update)),
      predict.results,
    ];
  }
  const { inputs, checks, query } = view;
  const isFree = (type) => (input) => input.type === type && !query.has(`at.${input.name}`);
  const numbers = inputs.filter(isFree("number")).map(({ name }) => name);
  const strongest = checks?.relevance.find(({ name }) => numbers.includes(name));
  if (strongest && !namesASlice(view.model, query) && !inputs.some(isFree("timestamp")))
    query.set("along", strongest.name);
  return [
    h("p.soft", {}, "One input varies, and the others stay at the values below the chart."),
    explorer(view),
  ];
}

function summary(model) {
  const step = time.spanSeconds(model.step);
  const what =
    model.kind === "series"
      ? `Forecasts ${model.target}${step ? ` every ${time.spanWords(step).replace(/^1 /, "")}` : ` along ${model.time}`}`
      : `Predicts ${model.target} from ${model.features.length > 1 ? `${model.features.length} inputs` : model.features[0]}`;
  return [
    what,
    model.by.length > 0 && `${format.count(model.series)} series`,
    format.plural(model.rows, "row"),
    seasonWords(model),
    model.transform === "log" && "log scale",
    boundWords(model),
  ]
    .filter(Boolean)
    .join(" · ");
}

function heading(model, versions, notices, showDecisions) {
  const attempt = (title, action) => () =>
    action().catch((error) => fill(notices, failure(title, error)));
  const version = select(
    versions.map(({ id, version }, i) => [id, `Version ${version}${i ? "" : " (newest)"}`]),
    model.id,
    {
      "aria-label": "Version",
      onchange: (event) => (location.hash = `#/${modelPath(event.target.value)}`),
    },
  );
  const notes = model.warnings.length;
  const decided = button(
    notes ? `${format.plural(notes, "note")} on the fit` : "What was decided",
    showDecisions,
    notes ? "link.caution" : "link",
  );
  const actions = h(
    "div.row",
    {},
    versions.length > 1 && version,
    button(
      "Export",
      attempt("The model could not be exported", () => download(model)),
    ),
    button(
      "Delete",
      attempt("The model could not be deleted", () => remove(model)),
      "danger",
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

async function download(model) {
  const reply = await call(`${modelPath(model.id)}/export`);
  save(await reply.blob(), `${model.name ?? model.id}-${model.version}.hetgp`);
}

async function remove(model) {
  const effect =
    "This cannot be undone. Dashboards that use the name move to its newest remaining version, if it has one.";
  const title = `Delete version ${model.version} of ${format.modelName(model)}?`;
  if (await ask(title, h("p.soft", {}, effect), h("button.danger", {}, "Delete this version"))) {
    await call(modelPath(model.id), { method: "DELETE" });
    location.hash = "#/models";
  }
}
