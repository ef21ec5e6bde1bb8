// The values that their neighbours in time make very unlikely.

import { call, callJson } from "../lib/api.js";
import {
  button,
  failure,
  fill,
  h,
  later,
  longTable,
  numeric,
  section,
  segments,
} from "../lib/dom.js";
import * as format from "../lib/format.js";

const ORDERS = {
  Earliest: () => (a, b) => a - b,
  Latest: () => (a, b) => b - a,
  Rarest:
    ({ p_value: chances }) =>
    (a, b) =>
      chances[a] - chances[b],
};

/** `own` are those of the series on the screen. */
export function anomaliesSection(state, own, clock) {
  const { model, memory, signal } = state;
  const place = h("div.stack");
  const chosen = (memory.anomalies ??= { order: "Earliest", scope: "This series" });
  const isOfAll = () => model.by.length > 0 && chosen.scope === "All series";
  let ofAll;

  function show(changes) {
    Object.assign(chosen, changes);
    if (!isOfAll()) return fill(place, listed(own));
    ofAll ??= callJson(state.path("anomalies"), { signal });
    return fill(place, later(ofAll, "The anomalies could not be worked out", listed));
  }

  function listed(found) {
    const { total, rows, below, x, y, keys, expected, p_value: chances } = found;
    const rule = `so far from the values nearby that the chance is below 1 in ${format.count(1 / below)}`;
    if (!total) return h("p.soft", {}, `No value is ${rule}.`);
    const by = isOfAll() ? model.by : [];
    const cells = (i) => {
      const amount = (value) => format.amount(value, model.target_unit, y[i] - expected[i]);
      const direction = h("span.badge.bad", {}, y[i] > expected[i] ? "high" : "low");
      return [
        clock.say(x[i]),
        ...by.map((name) => keys[name][i]),
        direction,
        amount(y[i]),
        amount(expected[i]),
        format.odds(chances[i]),
      ];
    };
    const headings = [
      "When",
      ...by,
      "Direction",
      ...[model.target, "Expected", "Chance"].map(numeric),
    ];
    return [
      h(
        "p.soft",
        {},
        `${format.count(total)} of ${format.plural(rows, "value")} ${total > 1 ? "are" : "is"} ${rule}.`,
      ),
      longTable("Anomalies", headings, [...x.keys()].sort(ORDERS[chosen.order](found)), cells),
    ];
  }

  const download = () =>
    state
      .download(
        (more) =>
          call(state.path("anomalies"), {
            query: [...(isOfAll() ? [] : state.seriesOptions), ...more],
          }),
        "anomalies",
      )
      .catch((error) => place.append(failure("The download failed", error)));
  const toolbar = h(
    "div.toolbar",
    {},
    model.by.length > 0 &&
      segments("Of", ["This series", "All series"], chosen.scope, (scope) => show({ scope })),
    segments("First the", Object.keys(ORDERS), chosen.order, (order) => show({ order })),
    h("div.row.actions", {}, button("Download anomalies", download)),
  );
  return section(
    "Anomalies",
    h("div.card.stack", {}, (own.total > 0 || model.by.length > 0) && toolbar, show()),
  );
}
