// Find one series among a model's many.

import { callJson, latestOnly } from "../lib/api.js";
import { field, fill, h } from "../lib/dom.js";
import * as format from "../lib/format.js";

/** `change` gets the options that pick a series. `show` takes the one that is drawn. */
export function seriesPicker({ model, signal }, change) {
  const nextSignal = latestOnly(signal);
  const pick = (key) =>
    change(Object.fromEntries(model.by.map((name, i) => [`at.${name}`, key[i]])));
  const list = h("select", { onchange: () => pick(JSON.parse(list.value)) });
  const search = h("input", { type: "search", autocomplete: "off", oninput: find });
  const note = h("span.hint", { role: "status" });
  let [found, current] = [[], null];

  function showList() {
    const keys = new Map(
      [...found, ...(current ? [current] : [])].map((key) => [JSON.stringify(key), key]),
    );
    const option = ([value, key]) =>
      h("option", { value, selected: value === JSON.stringify(current) }, key.join(" · "));
    fill(list, [...keys].map(option));
  }

  async function find() {
    const latest = nextSignal();
    try {
      const { total, items } = await callJson(`page/series/${model.id}`, {
        query: { search: search.value },
        signal: latest,
      });
      found = items;
      const count = `${format.count(total)} series`;
      fill(note, total > items.length ? `The first ${items.length} of ${count}` : count);
      const isListed = items.some((key) => JSON.stringify(key) === JSON.stringify(current));
      if (search.value && total && !isListed) pick(items[0]);
      showList();
    } catch (error) {
      if (!latest.aborted) fill(note, error.message);
    }
  }

  find();
  return {
    element: h(
      "div.toolbar.picker",
      {},
      field(model.by.join(" · "), list),
      field("Find a series", search),
      note,
    ),
    show(series) {
      current = model.by.map((name) => series[name]);
      showList();
    },
  };
}
