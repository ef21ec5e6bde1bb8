// The list of models, one row for each name, and the import of a model's file.

import { nameFrom, naming } from "../fit/naming.js";
import { callJson, latestOnly, modelPath } from "../lib/api.js";
import { ask, failure, field, fill, h, numeric, table } from "../lib/dom.js";
import { chooser } from "../lib/files.js";
import * as format from "../lib/format.js";
import { empty, pager, paging } from "../lists.js";

export async function modelsView({ root, signal, query, setTitle }) {
  setTitle("Models");
  const nextSignal = latestOnly(signal);
  const [list, notices] = [h("div.stack"), h("div.stack")];
  const search = h("input", {
    type: "search",
    value: query.get("search"),
    autocomplete: "off",
    oninput,
  });

  async function show() {
    const [latest, sought] = [nextSignal(), search.value ? { search: search.value } : {}];
    const page = await callJson("page/models", {
      query: { ...paging(query), ...sought },
      signal: latest,
    });
    const none = search.value
      ? h("p.soft", { role: "status" }, "No model has such a name.")
      : empty("No models yet", "Fit one to a table, and it will be listed here.");
    fill(list, page.total ? modelsTable(page.items, latest) : none, pager("models", page, sought));
    fill(notices);
  }

  function oninput() {
    query.delete("offset");
    history.replaceState(
      null,
      "",
      `#/models${search.value && `?${new URLSearchParams({ search: search.value })}`}`,
    );
    show().catch(
      (error) => error.name !== "AbortError" && fill(notices, failure("The search failed", error)),
    );
  }

  await show();
  const actions = h("div.row.actions", {}, chooser("Import a model file", importModel, "writes"));
  fill(
    root,
    h("h1", {}, "Models"),
    h("div.toolbar.picker", {}, field("Find a model", search), actions),
    notices,
    list,
  );
}

/** Takes the items of page/models. */
export function modelsTable(models, signal) {
  const errors = errorCells(models, signal);
  const rows = models.map((model, i) => [
    h("a", { href: `#/${modelPath(model.id)}` }, format.modelName(model)),
    model.live
      ? `${model.version}${model.versions > 1 ? ` (${model.versions} kept)` : ""}`
      : "none",
    model.kind,
    model.target,
    errors[i],
    model.features.length > 2 ? `${model.features.length} inputs` : model.features.join(", "),
    format.count(model.rows),
    format.moment(model.created_at),
  ]);
  const columns = [
    "Model",
    "Live version",
    "Kind",
    "Target",
    numeric("Typical error"),
    "Inputs",
    numeric("Rows"),
    "Created",
  ];
  return h("div.card.flush", {}, table("Models", columns, rows));
}

/** They fill in one at a time, since the service may have to load each model. */
export function errorCells(models, signal) {
  const cells = models.map(() => h("span.soft", {}, "…"));
  async function load() {
    for (const [i, model] of models.entries()) {
      const found = await callJson(`page/error/${model.id}`, { signal }).catch(() => ({
        error: null,
      }));
      if (signal.aborted) return;
      fill(cells[i], errorWords(model, found)).className = "";
    }
  }
  load();
  return cells;
}

function errorWords({ kind, likelihood }, { error, unit }) {
  if (error === null) return "–";
  if (likelihood === "binary") return `Brier ${format.readable(error)}`;
  return [
    `± ${format.amount(error, unit)}`,
    kind === "series" && h("span.soft", {}, " a step ahead"),
  ];
}

async function importModel(file) {
  // An export is named after its model, or that model's id, and then its version.
  const stem = nameFrom(file.name).replace(/-\d{1,3}$/, "");
  const values = { name: /^model_[0-9a-z]{12,}/.test(stem) ? "" : stem };
  const [name, said] = [naming(values), h("div.stack")];
  async function accepts() {
    try {
      const query = values.name ? values : {};
      const model = await callJson("models/import", { method: "POST", body: file, query });
      location.hash = `#/${modelPath(model.id)}`;
      return true;
    } catch (error) {
      fill(said, failure("The model could not be imported", error));
      return false;
    }
  }
  let importing = null; // a second Enter must not make a second version
  const once = () => (importing ??= accepts().finally(() => (importing = null)));
  await ask(
    `Import ${file.name}`,
    [name.field, name.notice, said],
    h("button.primary", {}, "Import"),
    once,
  );
}
