// One monitor: each series with its band, and the anomalies found.

import { divider, figure, legend, line, ribbon, rings } from "../charts/figure.js";
import { faded, label, preloadPlotly } from "../charts/plot.js";
import { call, callJson, modelPath } from "../lib/api.js";
import {
  ask,
  button,
  failure,
  fill,
  h,
  loading,
  numeric,
  section,
  table,
  warnings,
} from "../lib/dom.js";
import * as format from "../lib/format.js";
import { keepFresh } from "../lib/refresh.js";
import * as time from "../lib/time.js";
import { monitorPath, stateBadge } from "./list.js";

const SHOWN_SERIES = 12;
const REFRESH_SECONDS = { starting: 1, usual: 15 };

export async function monitorView({ root, signal, query, item, setTitle }) {
  const path = monitorPath(item);
  const offset = Number(query.get("offset") ?? 0);
  async function load() {
    const monitor = await callJson(path, { signal });
    return {
      monitor,
      curves: await callJson(`page/${path}`, { query: { limit: SHOWN_SERIES, offset }, signal }),
    };
  }
  preloadPlotly();
  const first = await load();
  setTitle(item);
  const [header, trouble, state, charts, below] = [
    "header.row.apart",
    "div.stack",
    "div.stack",
    "div.multiples.series",
    "div.stack",
  ].map((tag) => h(tag));
  const figures = new Map(); // by series, so that a refresh redraws in place

  async function remove() {
    const effect = h(
      "p.soft",
      {},
      "Its model goes too, and alerts that use its band stop firing. This cannot be undone.",
    );
    if (
      !(await ask(
        `Delete the monitor ${item}?`,
        effect,
        h("button.danger", {}, "Delete this monitor"),
      ))
    )
      return;
    try {
      await call(path, { method: "DELETE" });
      location.hash = "#/monitors";
    } catch (error) {
      fill(trouble, failure("The monitor could not be deleted", error));
    }
  }

  function show({ monitor, curves }) {
    const axis = { type: "timestamp", timezone: monitor.timezone ?? time.LOCAL_ZONE };
    const clock = time.clockOf(axis, time.spanSeconds(monitor.step) || 60);
    fill(header, heading(monitor, remove));
    fill(state, stateNotes(monitor, clock));
    const items = legend([
      ["observed", "Observed"],
      ["mean", "Expected"],
      ["band", format.level(monitor.level), "--shade: 0.2"],
      ["anomaly", "Anomaly"],
    ]);
    const times = curves.time.map(time.secondsOf);
    const cards = curves.items.map((series, i) => {
      if (!figures.has(series.name)) figures.set(series.name, figure("", null, "medium"));
      const shown = figures.get(series.name);
      shown.caption(labelsText(series.labels), i === 0 && items);
      shown.element.classList.add("card");
      shown
        .show((colours) => seriesChart(series, times, monitor, clock, colours))
        .catch((error) => fill(shown.note, error.message));
      return shown.element;
    });
    fill(charts, cards);
    fill(
      below,
      seriesPager(path, curves),
      monitor.state !== "starting" && anomaliesSection(monitor, clock),
    );
  }

  fill(root, header, trouble, state, charts, below);
  const seconds = ({ monitor }) => REFRESH_SECONDS[monitor.state] ?? REFRESH_SECONDS.usual;
  await keepFresh({ first, load, show, trouble, signal, seconds });
}

const labelsText = (labels) =>
  Object.entries(labels)
    .map(([name, value]) => `${name} = ${value}`)
    .join(", ") || "The query's one series";

function heading(monitor, remove) {
  const span = (text) => (time.spanSeconds(text) ? time.spanWords(time.spanSeconds(text)) : text);
  const facts = `${format.count(monitor.series)} series · a point every ${span(monitor.step).replace(/^1 /, "")} · learns from ${span(monitor.history)}`;
  const alarm =
    monitor.anomalous > 0 &&
    h("span.badge.bad", {}, `${format.count(monitor.anomalous)} outside the band now`);
  return [
    h(
      "div",
      {},
      h("div.row", {}, h("h1", {}, monitor.name), stateBadge(monitor), alarm),
      h("p.soft", {}, h("code", {}, monitor.query), ` · ${facts}`),
    ),
    h(
      "div.row",
      {},
      monitor.model_id && h("a.button", { href: `#/${modelPath(monitor.name)}` }, "Open its model"),
      button("Delete", remove, "danger"),
    ),
  ];
}

function stateNotes({ state, last_error: error, warnings: notes, read_until: until }, clock) {
  const stale = `No new points${until ? ` since ${clock.say(time.secondsOf(until))}` : ""}. The bands go on from the last model.`;
  return [
    state === "failed" && failure("The last fit failed", new Error(error ?? "")),
    warnings([state === "stale" && stale, state !== "failed" && error, ...notes].filter(Boolean)),
    state === "starting" && h("div.card", {}, loading("Reading the history and fitting it")),
  ];
}

function seriesChart(
  { observed, expected, lower, upper, anomaly },
  times,
  monitor,
  clock,
  colours,
) {
  const x = times.map(clock.place);
  const text = times.map((at, i) =>
    [
      clock.say(at),
      observed[i] !== null && `observed: ${format.readable(observed[i], upper[i] - lower[i])}`,
      expected[i] !== null && `expected: ${format.range(lower[i], upper[i])}`,
    ]
      .filter(Boolean)
      .map((part) => label(part))
      .join("<br>"),
  );
  const flagged = (values) => values.filter((_, i) => anomaly[i]);
  return {
    traces: [
      ribbon(x, [lower, upper], faded(colours.accent, 0.2)),
      line(x, expected, text, colours.accent, 1.4),
      line(x, observed, text, faded(colours.ink, 0.8), 1.1),
      rings(flagged(x), flagged(observed), flagged(text), colours),
    ],
    layout: {
      shapes: monitor.read_until
        ? [divider(clock.place(time.secondsOf(monitor.read_until)), colours)]
        : [],
      xaxis: { type: "date", title: clock.title, range: [x[0], x.at(-1)] },
    },
  };
}

function seriesPager(path, { total, offset, items }) {
  if (total <= SHOWN_SERIES) return null;
  const link = (text, to) => h("a.button", { href: `#/${path}?offset=${Math.max(to, 0)}` }, text);
  return h(
    "nav.row",
    { "aria-label": "Pages" },
    offset > 0 && link("Previous", offset - SHOWN_SERIES),
    offset + SHOWN_SERIES < total && link("Next", offset + SHOWN_SERIES),
    h(
      "span.hint",
      {},
      `Series ${offset + 1} to ${offset + items.length} of ${format.count(total)}. Those with recent anomalies come first.`,
    ),
  );
}

function anomaliesSection({ anomalies }, clock) {
  const rule = "Each point is judged by a forecast made before it was seen.";
  if (!anomalies.length) return section("Recent anomalies", h("p.soft", {}, `None. ${rule}`));
  const rows = anomalies.map(({ time: at, labels, direction, observed, lower, upper }) => [
    clock.say(time.secondsOf(at)),
    labelsText(labels),
    h("span.badge.bad", {}, direction > 0 ? "high" : "low"),
    format.readable(observed, upper - lower),
    format.range(lower, upper),
  ]);
  const columns = ["When", "Series", "Direction", numeric("Observed"), numeric("Expected")];
  return section(
    "Recent anomalies",
    h("p.soft", {}, rule),
    h("div.card.flush", {}, table("Anomalies", columns, rows)),
  );
}
