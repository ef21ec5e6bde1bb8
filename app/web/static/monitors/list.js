// The list of monitors, the most alarming first.

import { callJson } from "../lib/api.js";
import { fill, h, warnings, withCode } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { keepFresh } from "../lib/refresh.js";
import * as time from "../lib/time.js";
import { paging } from "../lists.js";
import {
  badges,
  briefClock,
  incidentLine,
  missingLine,
  monitorPath,
  unknownLine,
} from "./findings.js";
import { monitorForm } from "./form.js";
import { pager, refill } from "./place.js";

const REFRESH_SECONDS = 10;
const PITCH =
  "A monitor learns what is usual for a Prometheus query, keeps a band around it, and flags what falls outside.";
const NO_PROMETHEUS =
  "Monitors read from Prometheus, and this service has none. Set HETGP_PROMETHEUS_URL, and restart it.";

export async function monitorsView({ root, signal, query, setTitle }) {
  setTitle("Monitors");
  const load = () => callJson("page/monitors", { query: paging(query), signal });
  const first = await load();
  const [list, trouble] = [h("div.stack.tight"), h("div.stack")];
  const onSaved = (name) => (location.hash = `#/${monitorPath(name)}`);
  fill(
    root,
    h("header", {}, h("h1", {}, "Monitors"), h("p.soft", {}, PITCH)),
    !first.has_prometheus && warnings([NO_PROMETHEUS]),
    trouble,
    list,
    first.has_prometheus && monitorForm({ onSaved }),
  );
  const show = (page) =>
    refill(
      list,
      page.items.length > 0 && [
        h(
          "section.card.flush",
          { "aria-label": "Monitors" },
          h("ul.entries.monitors", {}, page.items.map(entry)),
        ),
        h("p.hint", {}, `Times are in ${time.zoneName(time.LOCAL_ZONE)}.`),
      ],
      pager("monitors", page, "The most alarming come first."),
    );
  await keepFresh({ first, load, show, trouble, signal, seconds: () => REFRESH_SECONDS });
}

function entry(monitor) {
  const { name, query, series } = monitor;
  const link = h("a.title", { id: `monitor-${name}`, href: `#/${monitorPath(name)}` }, name);
  return h(
    "li",
    {},
    h("div.row", {}, link, badges(monitor), h("span.hint", {}, `${format.count(series)} series`)),
    h("div.findings", {}, findings(monitor)),
    h("code.soft", { title: query }, query),
  );
}

function findings(monitor) {
  const say = briefClock(time.LOCAL_ZONE, monitor.step);
  const listed = (items, total, line, noun) => [
    items.map((item) => line(item, monitor, say)),
    total > items.length && h("p.hint", {}, `and ${format.count(total - items.length)} more ${noun}`),
  ];
  const note = monitor.last_error ?? monitor.warnings[0];
  return [
    listed(monitor.incidents, monitor.open_incidents, incidentLine, "in an incident"),
    listed(monitor.missing, monitor.missing_series, missingLine, "missing"),
    monitor.state === "stale" && unknownLine(monitor, say),
    note && h("p.hint", {}, withCode(note)),
  ];
}
