// Find one series among a model's many.

import { callJson, latestOnly } from "../lib/api.js";
import { field, fill, h } from "../lib/dom.js";
import * as format from "../lib/format.js";

export function seriesPicker(state) {
  const { by } = state.model;
  if (!by.length) return null;
  const nextSignal = latestOnly(state.signal);
  const pick = (key) => state.hold(Object.fromEntries(by.map((name, i) => [name, key[i]])));
  const list = h("select", { onchange: () => pick(JSON.parse(list.value)) });
  const search = h("input", { type: "search", autocomplete: "off", oninput: find });
  const note = h("span.hint.said", { role: "status" });
  let found = [];

  function showList() {
    const current = by.map(state.held);
    const keys = new Map([...found, current].map((key) => [JSON.stringify(key), key]));
    fill(
      list,
      [...keys].map(([value, key]) => h("option", { value }, key.join(" · "))),
    );
    list.value = JSON.stringify(current);
  }

  async function find() {
    const signal = nextSignal();
    try {
      const { total, items } = await callJson(state.path("series"), {
        query: { search: search.value },
        signal,
      });
      found = items;
      const count = `${format.count(total)} series`;
      fill(note, total > items.length ? `The first ${items.length} of ${count}` : count);
      if (search.value.trim() && total) pick(items[0]);
      showList();
    } catch (error) {
      if (!signal.aborted) fill(note, error.message);
    }
  }

  find();
  state.watch(list, () => state.seriesOptions, showList);
  return h(
    "div.contents.picker",
    {},
    field(by.join(" · "), list),
    field("Find a series", search, note),
  );
}
