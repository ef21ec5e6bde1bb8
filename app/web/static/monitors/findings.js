// What is wrong with a monitor, in words. `monitor` comes with the counts that the page's routes add.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";

export const monitorPath = (name) => `monitors/${encodeURIComponent(name)}`;

/** Green only if nothing at all is wrong. */
export function badges({ state, open_incidents: open, missing_series: missing, warnings }) {
  const shown = [
    open > 0 && ["bad", format.plural(open, "open incident")],
    state === "failed" && ["bad", "failed"],
    state === "stale" && ["caution", "stale"],
    missing > 0 && ["caution", `${format.count(missing)} missing`],
    state === "starting" && ["busy", "learning"],
    warnings.length > 0 && ["caution", format.plural(warnings.length, "warning")],
  ].filter(Boolean);
  return (shown.length ? shown : [["good", "up to date"]]).map(([tone, text]) =>
    h(`span.badge.${tone}`, {}, text),
  );
}

const ownLabels = (labels, differing) =>
  Object.entries(labels).filter(([name]) => differing.includes(name));

/** By the labels that tell it from the others, or by all of them if there are no others. */
export function seriesTitle(labels, differing) {
  const own = ownLabels(labels, differing);
  const pairs = (own.length ? own : Object.entries(labels)).map((pair) => pair.join(" = "));
  return pairs.join(", ") || "The query's one series";
}

/** For the start of a sentence. A bare number, such as a status code, keeps its label. */
export function seriesName(labels, differing) {
  const own = ownLabels(labels, differing.length ? differing : ["host", "instance"]);
  const words = own.map(([name, value]) => (/^[\d.]*$/.test(value) ? `${name} ${value}` : value));
  return words.join(", ") || "The series";
}

/** Gives "13:50" for a time today on the clock of `zone`, and otherwise "Oct 28, 13:50". */
export function briefClock(zone, step) {
  const day = (seconds) => time.wallClock(seconds, zone).slice(0, 10);
  const clock = { timeZone: zone, hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  if (time.spanSeconds(step) < 60) clock.second = "2-digit";
  return (text) => {
    const isToday = day(time.secondsOf(text)) === day(Date.now() / 1000);
    const options = isToday ? clock : { ...clock, month: "short", day: "numeric" };
    return new Date(text).toLocaleString("en-US", options);
  };
}

/** Such as "web-3 high since 13:50: 330, usually 98 to 119". */
export function incidentLine(incident, { differing }, say) {
  const { labels, direction, start, end, points, observed, lower, upper } = incident;
  const what = `${seriesName(labels, differing)} ${direction > 0 ? "high" : "low"}`;
  let when = `since ${say(start)}`;
  if (end) when = points > 1 ? `from ${say(start)} to ${say(end)}` : `at ${say(start)}`;
  const [value, from, to] = [observed, lower, upper].map((x) => format.readable(x, upper - lower, 2));
  const usual = from === to ? from : `${from} to ${to}`;
  return finding(end ? "" : "bad", what, ` ${when}: ${value}, usually ${usual}`);
}

export const missingLine = ({ labels, since }, { differing }, say) =>
  finding("caution", `${seriesName(labels, differing)} missing`, ` since ${say(since)}`);

export const unknownLine = ({ read_until: until }, say) =>
  finding("caution", "Unknown", until ? ` since ${say(until)}, the last point read` : ": no point has been read");

const finding = (tone, strong, ...rest) =>
  h(tone ? `p.finding.${tone}` : "p.finding", {}, h("strong", {}, strong), rest);
