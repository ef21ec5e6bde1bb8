// One monitor: its incidents, and then each series with its band.

import { figure } from "../charts/figure.js";
import { preloadPlotly } from "../charts/plot.js";
import { call, callJson, modelPath } from "../lib/api.js";
import { ask, button, failure, fill, h, loading, warnings } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { keepFresh } from "../lib/refresh.js";
import * as time from "../lib/time.js";
import { seriesChart, seriesLegend } from "./chart.js";
import { badges, monitorPath, seriesTitle } from "./findings.js";
import { monitorForm } from "./form.js";
import { incidentsPart } from "./incidents.js";
import { pager, refill, withId } from "./place.js";

const SHOWN_SERIES = 12;
const REFRESH_SECONDS = { starting: 1, usual: 15 };

export async function monitorView({ root, signal, query, item, setTitle }) {
  const path = monitorPath(item);
  const asked = { limit: SHOWN_SERIES, offset: query.get("offset") ?? 0 };
  async function load() {
    const [monitor, { overview, ...curves }] = await Promise.all([
      callJson(path, { signal }),
      callJson(`page/${path}`, { query: asked, signal }),
    ]);
    return { monitor: { ...monitor, ...overview }, curves };
  }
  preloadPlotly();
  const first = await load();
  setTitle(item);
  const header = h("header.row.apart");
  const [trouble, editor, notes, below] = Array.from({ length: 4 }, () => h("div.stack"));
  const [incidents, charts] = [incidentsPart(), chartsPart()];
  let latest;

  function edit() {
    const close = () => {
      fill(editor);
      document.getElementById("edit").focus();
    };
    // Showing the screen anew also restarts its refreshes, which a new fit needs sooner.
    const onSaved = () => dispatchEvent(new HashChangeEvent("hashchange"));
    fill(editor, monitorForm({ old: latest, onSaved, onCancel: close }));
    editor.querySelector("input").focus();
  }

  async function remove() {
    const effect =
      "Its model and its incidents go too, and alerts that use its band stop firing. This cannot be undone.";
    const confirm = h("button.danger", {}, "Delete this monitor");
    if (!(await ask(`Delete the monitor ${item}?`, h("p.soft", {}, effect), confirm))) return;
    try {
      await call(path, { method: "DELETE" });
      location.hash = "#/monitors";
    } catch (error) {
      fill(trouble, failure("The monitor could not be deleted", error));
    }
  }

  function show({ monitor, curves }) {
    latest = monitor;
    const zone = monitor.timezone ?? time.LOCAL_ZONE;
    refill(header, heading(monitor, zone, edit, remove));
    refill(notes, stateNotes(monitor));
    incidents.show(monitor, zone);
    charts.show(monitor, zone, curves);
    refill(below, pager(path, curves, "The most alarming series come first."));
  }

  fill(root, header, trouble, editor, notes, incidents.element, charts.element, below);
  const seconds = ({ monitor }) => REFRESH_SECONDS[monitor.state] ?? REFRESH_SECONDS.usual;
  await keepFresh({ first, load, show, trouble, signal, seconds });
}

function heading(monitor, zone, edit, remove) {
  const span = (text) => (time.spanSeconds(text) ? time.spanWords(time.spanSeconds(text)) : text);
  const facts = [
    `${format.count(monitor.series)} series`,
    `a point every ${span(monitor.step).replace(/^1 /, "")}`,
    monitor.delay_seconds >= 1 && `judged after ${time.spanWords(Math.round(monitor.delay_seconds))}`,
    `learns from ${span(monitor.history)}`,
    `times are in ${time.zoneName(zone)}`,
  ];
  const model = { id: "model", href: `#/${modelPath(monitor.name)}` };
  return [
    h(
      "div",
      {},
      h("div.row", {}, h("h1", {}, monitor.name), badges(monitor)),
      h("p.query", {}, h("code", {}, monitor.query)),
      h("p.hint", {}, facts.filter(Boolean).join(" · ")),
    ),
    h(
      "div.row",
      {},
      withId("edit", button("Edit", edit, "writes")),
      monitor.model_id && h("a.button", model, "Open its model"),
      withId("delete", button("Delete", remove, "danger.writes")),
    ),
  ];
}

function stateNotes({ state, last_error: error, warnings: notes }) {
  const isFitting = state === "starting" && !notes.some((note) => note.includes("gets its band"));
  return [
    state === "failed" && failure("The last fit failed", new Error(error ?? "")),
    warnings([state !== "failed" && error, ...notes].filter(Boolean)),
    isFitting && h("div.card", {}, loading("Reading the history and fitting it")),
  ];
}

/** A series keeps its figure, so that a refresh redraws it in place. */
function chartsPart() {
  const element = h("div.multiples.series");
  let figures = new Map();

  function show(monitor, zone, { time: moments, items }) {
    const axis = { type: "timestamp", timezone: zone };
    const clock = time.clockOf(axis, time.spanSeconds(monitor.step) || 60);
    const times = moments.map(time.secondsOf);
    figures = new Map(items.map(({ name }) => [name, figures.get(name) ?? figure("", null, "medium")]));
    const cards = items.map((series, i) => {
      const shown = figures.get(series.name);
      shown.caption(seriesTitle(series.labels, monitor.differing), i === 0 && seriesLegend(monitor));
      shown.element.classList.add("card");
      shown
        .show((colours) => seriesChart(series, times, monitor, clock, colours))
        .catch((error) => fill(shown.note, error.message));
      return shown.element;
    });
    const old = element.children;
    if (cards.length !== old.length || cards.some((card, i) => card !== old[i])) fill(element, cards);
  }

  return { element, show };
}
