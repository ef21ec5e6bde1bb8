// Add rows to a model, or correct those that it holds.

import { chosen, liveField } from "../fit/options.js";
import { followFit } from "../fit/progress.js";
import { fileFailure } from "../fit/reading.js";
import { call, callJson, modelPath } from "../lib/api.js";
import { button, failure, field, fill, h, optionField, readOnly, select } from "../lib/dom.js";
import { acceptDrops, chooser, formWith } from "../lib/files.js";
import * as format from "../lib/format.js";
import { asResolved, fitTable } from "./refit.js";

const WAYS = {
  replace: ["Add and correct", "A row at a time that the model holds takes the old one's place."],
  add: ["Add", "The model keeps all its rows, and gains these."],
  all: [
    "Replace all the model's rows",
    "To correct rows: download the model's, mend them, and send them all back.",
  ],
};

export function rowsPanel(state) {
  const { model, memory, signal } = state;
  // Lines that are gathered into periods go on where the last ones ended.
  const ways = state.isSeries
    ? model.aggregate
      ? ["add", "replace"]
      : ["replace", "add"]
    : ["add", "all"];
  const values = { way: ways[0] };
  const [status, source, said] = [
    h("div.stack"),
    h("div.stack"),
    h("p.hint", {}, WAYS[values.way][1]),
  ];
  const separator = state.defaults.decimal === "," ? ";" : ",";
  const header = [
    ...model.features,
    model.exposure,
    model.weights,
    model.known_noise_sd,
    model.target,
  ]
    .filter(Boolean)
    .map((name) => (/[",;]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name))
    .join(separator);
  const typed = h(
    "textarea",
    { rows: 5, spellcheck: "false", oninput: () => (memory.typedRows = typed.value) },
    memory.typedRows ?? `${header}\n`,
  );
  const keepLast = h("input", { type: "number", min: 2, placeholder: "All rows" });

  function use(upload) {
    memory.added = upload;
    const name = upload && [
      h("strong", {}, upload.file.name),
      button("Remove", () => use(null), "quiet"),
    ];
    fill(
      source,
      h(
        "div.row",
        {},
        chooser("Choose a file", (file) => use({ file, options: {} })),
        name,
      ),
      !upload && field("Or type or paste them, below the columns' names", typed),
    );
  }

  /** Cells that are pasted from a spreadsheet come with tabs. */
  function typedFile() {
    const [names, ...lines] = typed.value.split("\n");
    const isPasted = names === header && lines.some((line) => line.includes("\t"));
    const text = [isPasted ? names.replaceAll(separator, "\t") : names, ...lines].join("\n");
    return { file: new File([text], "rows.csv"), options: {} };
  }

  async function send(upload) {
    const isAll = values.way === "all";
    const { way, live } = values;
    const options = chosen({ live, on_repeat: way, keep_last: keepLast.value });
    const submitted = isAll
      ? fitTable(state, upload, { ...asResolved(state), live })
      : callJson(`${modelPath(model.id)}/update`, {
          method: "POST",
          body: formWith(upload.file, { ...upload.options, ...options }),
        });
    const retry = (next) => {
      if (memory.added || next.file !== upload.file) use(next);
      send(next);
    };
    const addressOf = (id) => {
      memory.added = memory.typedRows = null;
      state.set({ tab: "overview" });
      return state.addressOf(id);
    };
    controls.disabled = true;
    const refused = (title, error) => fileFailure(title, error, upload, retry);
    await followFit(submitted, status, signal, {
      upload: isAll ? upload : null,
      since: model.id,
      refused,
      addressOf,
    });
    controls.disabled = false;
  }

  function onchange(event) {
    values.way = event.target.value;
    keepLast.disabled = values.way === "all";
    fill(said, WAYS[values.way][1]);
  }

  function onsubmit(event) {
    event.preventDefault();
    send(memory.added ?? typedFile());
  }

  const way = select(
    ways.map((name) => [name, WAYS[name][0]]),
    values.way,
    { onchange },
  );
  const controls = h(
    "fieldset.stack",
    {},
    source,
    h(
      "div.fields.wide",
      {},
      optionField("on_repeat", way, said),
      optionField("keep_last", keepLast),
      model.name && liveField(values),
    ),
    h(
      "div.row",
      {},
      h("button.primary", {}, "Update the model"),
      h("span.hint", {}, "It becomes the next version. This one stays."),
    ),
  );
  const notices = h("div.stack");
  const download = () =>
    state
      .download((query) => call(state.path("rows"), { query }), "rows")
      .catch((error) => fill(notices, failure("The download failed", error)));
  use(memory.added);
  return [
    h(
      "div.row.apart",
      {},
      h(
        "p.soft",
        {},
        `This version holds ${format.plural(model.rows, "row")}.`,
        model.name && !model.live && " It is not the live one, and an update starts from it.",
      ),
      button("Download its rows", download),
    ),
    notices,
    readOnly("add rows"),
    acceptDrops(
      h("form.card.stack.writes", { "aria-label": "New rows", onsubmit }, controls, status),
      (file) => use({ file, options: {} }),
    ),
  ];
}
