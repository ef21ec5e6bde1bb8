// A monitor's incidents, and the series that it misses.

import { button, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { briefClock, incidentLine, missingLine, unknownLine } from "./findings.js";
import { refill, withId } from "./place.js";

const SHOWN = 6;
const NONE = "None. An incident is three points close together outside the band, or one far outside.";

export function incidentsPart() {
  const element = h("section.stack.tight", { "aria-label": "Incidents" });
  let [showsAll, showAgain] = [false, null];

  function toggle() {
    showsAll = !showsAll;
    showAgain();
  }

  function show(monitor, zone) {
    showAgain = () => show(monitor, zone);
    const rows = entries(monitor, briefClock(zone, monitor.step));
    const more = showsAll ? "Show fewer" : `Show all ${format.count(rows.length)}`;
    element.hidden = monitor.state === "starting" && !rows.length;
    refill(
      element,
      h("h2", {}, "Incidents"),
      rows.length
        ? h("div.card.flush", {}, h("ul.entries", {}, showsAll ? rows : rows.slice(0, SHOWN)))
        : h("p.soft", {}, NONE),
      rows.length > SHOWN && h("div", {}, withId("all-incidents", button(more, toggle, "small"))),
    );
  }

  return { element, show };
}

/** What is wrong now, and then what has ended. */
function entries(monitor, say) {
  const row = (line, hint) => h("li", {}, line, hint && h("p.hint", {}, hint));
  const incident = (own) => {
    const worst = own.points > 1 ? `, worst at ${say(own.worst_at)}` : "";
    const size = `${format.plural(own.points, "point")}${worst}`;
    return row(incidentLine(own, monitor, say), `${own.end ? "Ended" : "Open"} · ${size}`);
  };
  return [
    monitor.state === "stale" && row(unknownLine(monitor, say), "The bands go on from the last model"),
    ...monitor.incidents.filter(({ end }) => !end).map(incident),
    ...monitor.missing.map((own) => row(missingLine(own, monitor, say))),
    ...monitor.incidents.filter(({ end }) => end).map(incident),
  ].filter(Boolean);
}
