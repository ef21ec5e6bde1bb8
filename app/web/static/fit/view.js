// From a file to a model: upload, see how it was read, choose the columns, fit.

import { preloadPlotly } from "../charts/plot.js";
import { call, callJson, latestOnly } from "../lib/api.js";
import { button, failure, fill, h, loading, readOnly } from "../lib/dom.js";
import { acceptDrops, chooser, formWith } from "../lib/files.js";
import { modelsTable } from "../model/list.js";
import { choicesForm } from "./choices.js";
import { EXAMPLES } from "./examples.js";
import { followFit } from "./progress.js";
import { fileFailure, readingCard, readingOptions } from "./reading.js";

export async function fitView({ root, signal, setTitle }) {
  setTitle("New fit");
  const recent = await callJson("page/models", { query: { limit: 5 }, signal });
  const nextSignal = latestOnly(signal);
  const [heading, reading, fields, status] = [
    h("div.row.apart"),
    h("fieldset.stack"),
    h("fieldset.stack"),
    h("div.stack"),
  ];
  const fitCard = h(
    "section.card.stack",
    { "aria-label": "What to fit" },
    h("h2", {}, "What to fit"),
    h("form", { onsubmit }, fields),
    status,
  );
  // `choices` carries what the user has chosen over to the next reading of the same table.
  let [dataset, upload, credit, choices, form] = [null, null, null, {}, null];
  let [submitted, isRead] = [Promise.resolve(), Promise.resolve()];

  // A job keeps its own copy of the rows, so the upload need not outlive this view.
  function discard() {
    if (!dataset) return;
    const path = `datasets/${dataset.id}`;
    submitted.finally(() => call(path, { method: "DELETE", keepalive: true })).catch(() => {});
    dataset = null;
  }
  addEventListener("pagehide", (event) => event.persisted || discard(), { signal });
  signal.addEventListener("abort", discard);

  function start(file, example) {
    if (fields.disabled) return;
    credit = example && h("p.soft", {}, `${example.text} Data: ${example.credit}.`);
    choices = { ...example?.choices };
    fill(root, h("div.card", {}, loading(`Reading ${file.name}`)));
    retry({ file, options: {} });
  }

  function retry(next) {
    isRead = read(next);
  }

  async function read({ file, options }) {
    const latest = nextSignal();
    const reread = (changed) => retry({ file, options: changed });
    let card;
    try {
      const body = formWith(file, options);
      const uploaded = await callJson("datasets", { method: "POST", body, signal: latest });
      discard();
      dataset = uploaded;
      const isWide = options.layout === "wide";
      const facts = isWide ? [] : await callJson(`page/columns/${uploaded.id}`, { signal: latest });
      upload = { file, options };
      card = readingCard(dataset, options, reread);
      form = choicesForm(described(dataset, facts, isWide), choices, upload);
    } catch (error) {
      if (latest.aborted) return;
      const undo =
        options.types &&
        button("Guess the types again", () => reread({ ...options, types: {} }), "small");
      const mend = [413, 422].includes(error.status) && [
        readingOptions(options, {}, reread, true),
        undo,
      ];
      const notice = fileFailure(
        "This file could not be read",
        error,
        { file, options },
        retry,
        false,
      );
      [card, form] = [h("div.card.stack", {}, notice, mend), null];
    }
    const focused = document.activeElement.id;
    const title = h("h1", { tabindex: -1 }, file.name);
    fill(heading, h("div", {}, title, credit), h("div", {}, chooser("Choose another file", start)));
    fill(reading, card);
    fill(fields, form?.element);
    fill(status);
    fitCard.hidden = !form;
    if (!heading.isConnected) fill(root, heading, reading, fitCard);
    (document.getElementById(focused.startsWith("read-") ? focused : "") ?? title).focus();
  }

  async function onsubmit(event) {
    event.preventDefault();
    await isRead; // a change made just before
    const json = !fields.disabled && form?.request();
    if (!json) return;
    preloadPlotly();
    const locked = [reading, fields, heading.querySelector("button")];
    const refused = (title, error) =>
      error.column || error.status === 404
        ? fileFailure(title, error, upload, retry, false)
        : failure(title, error);
    for (const part of locked) part.disabled = true;
    submitted = callJson("fit", { method: "POST", json });
    await followFit(submitted, status, signal, { upload, refused, since: form.namesake()?.id });
    for (const part of locked) part.disabled = false;
    fields.querySelector("button.primary").focus({ preventScroll: true });
  }

  async function startExample(example) {
    try {
      const content = await (await call(`static/${example.file}`)).text();
      start(new File([example.withUnits?.(content) ?? content], example.file), example);
    } catch (error) {
      root.append(failure("The example could not be loaded", error));
    }
  }

  fill(
    acceptDrops(root, start),
    readOnly("fit a model"),
    welcome(start, startExample, recent, signal),
  );
}

/** The data set, with all that is known of each column in one place. */
function described(dataset, facts, isWide) {
  const columns = dataset.columns.map((column, i) => ({
    ...column,
    ...facts[i],
    examples: dataset.preview.map((row) => row[column.name]),
  }));
  return { ...dataset, columns, isWide };
}

function welcome(onFile, onExample, recent, signal) {
  const pitch =
    "Predict from a table or forecast a series, with ranges that are narrow where your data is quiet and wide where it is not. There is nothing to tune.";
  const drop = h(
    "div.drop",
    {},
    h("img", { src: "static/sketch.svg", alt: "", width: 264, height: 88 }),
    h("h2", {}, "Drop a table here"),
    h("p.soft", {}, "CSV, Excel, JSON or Parquet, just as you have it"),
    h("div.row", {}, chooser("Choose a file", onFile, "primary")),
  );
  const offer = (example) =>
    h(
      "div.card.example",
      {},
      h("h3", {}, example.title),
      h("p.soft", {}, example.text),
      button(example.button, () => onExample(example)),
      h("p.credit", {}, `Data: ${example.credit}`),
    );
  const examples = h("section.examples", { "aria-label": "Examples" }, EXAMPLES.map(offer));
  const latest = h(
    "section.stack.tight",
    {},
    h("div.row.apart", {}, h("h2", {}, "Recent models"), h("a", { href: "#/models" }, "See all")),
    modelsTable(recent.items, signal),
  );
  const header = h(
    "header.stack.tight",
    {},
    h("h1", {}, "Honest error bars from your data"),
    h("p.soft", {}, pitch),
  );
  return h("div.welcome.stack", {}, header, drop, examples, recent.total > 0 && latest);
}
