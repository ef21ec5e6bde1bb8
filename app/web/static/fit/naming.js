// The name of a new model, and what becomes of a model that has that name already.

import { callJson, latestOnly, modelPath } from "../lib/api.js";
import { button, fill, h, optionField } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { memoryOf } from "../model/memory.js";
import { liveField } from "./options.js";

export const nameFrom = (filename) =>
  filename
    .replace(/(\.\w{1,7})+$/, "")
    .replace(/[@\\/]/g, "-")
    .slice(0, 100);

/**
 * Sets `values.name` and `values.live`. With an `upload`, it offers to add those rows to the
 * `namesake` instead.
 */
export function naming(values, upload) {
  const nextSignal = latestOnly(new AbortController().signal);
  const input = h("input", {
    value: values.name,
    maxlength: 100,
    placeholder: "Optional",
    oninput,
  });
  const notice = h("div.stack");
  let namesake = null;

  async function oninput() {
    values.name = input.value.trim();
    const [signal, query] = [nextSignal(), { name: values.name, limit: 1000 }];
    // A name that cannot be looked up is refused, with the reason, once the form is sent.
    const listed = values.name && (await callJson("models", { query, signal }).catch(() => null));
    if (signal.aborted) return;
    namesake = listed?.items?.find(({ live }) => live) ?? listed?.items?.[0];
    if (!namesake) delete values.live;
    fill(notice, namesake && taken());
  }

  function taken() {
    const { name, target, rows, id } = namesake;
    const effect = upload ? ", with only the rows of this table" : "";
    function addRows() {
      memoryOf(namesake).added = upload;
      location.hash = `#/${modelPath(id)}?tab=rows`;
    }
    return h(
      "div.notice.caution",
      {},
      h(
        "p",
        {},
        `There is a model named ${name}, of ${target} in ${format.plural(rows, "row")}. This would be its next version${effect}.`,
      ),
      h(
        "div.toolbar",
        {},
        liveField(values),
        upload && button("Add the rows to that model instead", addRows),
      ),
    );
  }

  oninput();
  return { field: optionField("name", input), notice, namesake: () => namesake };
}
