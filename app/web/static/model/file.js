// Predictions for a file, which comes back with all its own columns.

import { fileFailure } from "../fit/reading.js";
import { nameFrom } from "../fit/naming.js";
import { call, latestOnly } from "../lib/api.js";
import {
  button,
  checkbox,
  failure,
  fill,
  h,
  loading,
  numeric,
  table,
  warnings,
} from "../lib/dom.js";
import { formWith } from "../lib/files.js";
import * as format from "../lib/format.js";

/** The file stays with the model, through a change of tab or version. */
export function filePrediction(state) {
  const { model, memory } = state;
  const nextSignal = latestOnly(state.signal);
  const element = h("div.card.stack");
  const options = () => [
    ...state.options("level", "above"),
    ["why", Boolean(memory.predicted?.why)],
  ];

  function send(more, signal) {
    const body = formWith(memory.predicted.file, memory.predicted.options);
    return call(state.path("predict"), {
      method: "POST",
      query: [...options(), ...more],
      body,
      signal,
    });
  }

  function use(upload) {
    memory.predicted = upload && { ...upload, stamp: performance.now() };
    state.set({});
    element.scrollIntoView({ block: "nearest" });
  }

  async function update() {
    const [signal, upload, key] = [nextSignal(), memory.predicted, String([model.id, options()])];
    fill(element, upload && loading(`Predicting ${upload.file.name}`));
    if (!upload) return;
    try {
      if (upload.key !== key)
        Object.assign(upload, { key, reply: await (await send([], signal)).json() });
      fill(element, shown(upload));
    } catch (error) {
      if (!signal.aborted) fill(element, fileFailure("No prediction was made", error, upload, use));
    }
  }

  function shown({ file, options: reading, why, reply }) {
    const columns = [...reply.results, ...reply.own];
    const count = columns[0][1].length;
    const cut = reply.rows > count && `The first ${count} of ${format.count(reply.rows)} rows`;
    const download = () =>
      state
        .download(send, "predictions", nameFrom(file.name))
        .catch((error) => element.append(failure("The download failed", error)));
    const cell = (value, j) =>
      j < reply.results.length && typeof value === "number"
        ? format.exact(value)
        : format.cell(value);
    const rows = Array.from({ length: count }, (_, i) =>
      columns.map(([, values], j) => cell(values[i], j)),
    );
    const headings = columns.map(([name], j) => (j < reply.results.length ? numeric(name) : name));
    const actions = h(
      "div.row",
      {},
      h("span.hint", {}, cut),
      button("Download CSV", download),
      button("Close", () => use(null), "quiet"),
    );
    return [
      h("div.row.apart", {}, h("h3", {}, file.name), actions),
      warnings(reply.warnings),
      table("Predictions", headings, rows),
      reply.may_explain &&
        checkbox("Add the reasons for each prediction", why, (isOn) =>
          use({ file, options: reading, why: isOn }),
        ),
    ];
  }

  state.watch(element, () => [options(), memory.predicted?.stamp], update);
  return { element, predict: (file) => use({ file, options: {} }) };
}
