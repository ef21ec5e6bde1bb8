// One model: its heading, and the tabs that hold its answers, rows, versions, checks and links.

import { preloadPlotly } from "../charts/plot.js";
import { callJson, modelPath } from "../lib/api.js";
import { button, failure, fill, h, warnings } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { tabs } from "../lib/tabs.js";
import { horizonFields } from "../series/horizon.js";
import { seriesOverview } from "../series/overview.js";
import { seriesPicker } from "../series/picker.js";
import { planWords } from "../series/words.js";
import { backtestCard } from "./backtest.js";
import { arrival } from "./changes.js";
import { checksPanel } from "./checks.js";
import { detailsPanel } from "./details.js";
import { explorer } from "./explorer.js";
import { heading } from "./heading.js";
import { predictCard } from "./predict.js";
import { decisionsSection } from "./refit.js";
import { regressionOverview } from "./regression.js";
import { rowsPanel } from "./rows.js";
import { sharePanel } from "./share.js";
import { State, loadDefaults, withOwnNames } from "./state.js";
import { versionsPanel } from "./versions.js";

export async function modelView({ root, signal, query: asked, item, setTitle, reload }) {
  const model = await described(item, signal);
  const query = withOwnNames(model, asked);
  preloadPlotly();
  const [versions, inputs, defaults, checks] = await Promise.all([
    model.name ? versionsOf(model.name, signal) : [model],
    callJson(`page/inputs/${model.id}`, { signal }),
    loadDefaults(model, query, signal),
    callJson(`${modelPath(model.id)}/diagnostics`, { signal }).catch((error) => error),
  ]);
  signal.throwIfAborted();
  setTitle(format.modelName(model));

  const hasChecks = !(checks instanceof Error);
  const hasSlice = model.kind === "series" || inputs.length > 1;
  if (hasSlice && !query.has("tab") && namesASlice(model, query)) openSlice(model, inputs, query);
  const state = new State({
    model,
    inputs,
    defaults,
    checks: hasChecks ? checks : null,
    query,
    item,
    signal,
  });
  const panels = [
    [
      "overview",
      state.isSeries ? "Forecast" : "Overview",
      () => [
        (state.isSeries ? seriesOverview : regressionOverview)(state),
        state.once("decisions", () => decisionsSection(state)),
      ],
    ],
    hasSlice && ["what-if", "What if", () => whatIf(state, () => open("overview"))],
    ["rows", "Add rows", () => state.once("rows", () => rowsPanel(state))],
    model.name && ["versions", "Versions", () => versionsPanel(state, versions, reload)],
    [
      "checks",
      "Checks",
      () => [
        hasChecks
          ? checksPanel(state, openSeries)
          : failure("The fit checks could not be loaded", checks),
        backtestCard(state),
      ],
    ],
    ["details", "Inner parts", () => detailsPanel(state)],
    ["share", "Share", () => sharePanel(state)],
  ];
  const [notices, body] = [h("div.stack"), h("div.stack")];
  function openSeries(key) {
    state.hold(key);
    open("overview");
    scrollTo(0, 0);
  }
  const showDecisions = () => {
    open("overview");
    const section = root.querySelector("[aria-label='What was decided']");
    section.scrollIntoView();
    section.focus({ preventScroll: true });
  };
  fill(
    root,
    heading(state, versions, { notices, showDecisions, reload }),
    notices,
    arrival(state, versions, () => open("versions")),
    warnings([defaults.warning].filter(Boolean)),
    body,
  );
  const { open } = tabs(body, panels.filter(Boolean), {
    first: state.get("tab"),
    state: state.stamp,
    onOpen: (tab) => state.set({ tab: tab === "overview" && !hasSlice ? null : tab }),
  });
}

const versionsOf = async (name, signal) =>
  (await callJson("models", { query: { name, limit: 1000 }, signal })).items;

/** A name that has no live version opens its newest. */
async function described(reference, signal) {
  try {
    return await callJson(modelPath(reference), { signal });
  } catch (error) {
    const [newest] =
      error.status === 404 ? await versionsOf(reference, signal).catch(() => []) : [];
    if (!newest) throw error;
    return newest;
  }
}

const namesASlice = (model, query) =>
  [...query.keys()].some(
    (name) =>
      ["along", "from", "to"].includes(name) || (name.startsWith("at.") && model.kind !== "series"),
  );

/** An address with the feed's options and no tab means the feed's chart, along the feed's axis. */
function openSlice(model, inputs, query) {
  const free = inputs.filter(({ name }) => !query.has(`at.${name}`));
  const axis =
    ["timestamp", "number"]
      .map((type) => free.find((input) => input.type === type))
      .find(Boolean) ?? free[0];
  query.set("tab", "what-if");
  if (axis && !query.has("along") && model.kind !== "series") query.set("along", axis.name);
}

function whatIf(state, showPlan) {
  const predict = predictCard(state, { withSliders: true });
  const plan =
    state.isSeries && [state.planFile?.file.name, ...planWords(state.get("plan"))].filter(Boolean);
  return [
    state.isSeries && h("div.card.toolbar.spaced", {}, seriesPicker(state), horizonFields(state)),
    plan.length > 0 &&
      h("p.soft", {}, `With the plan: ${plan.join("; ")}. `, button("Change it", showPlan, "link")),
    h("div.split.chart-first", {}, predict.element, h("div.following", {}, explorer(state))),
    predict.results,
  ];
}
