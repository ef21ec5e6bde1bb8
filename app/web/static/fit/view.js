// From a file to a model: upload, see how it was read, choose the columns, fit.

import { preloadPlotly } from "../charts/plot.js";
import { call, callJson, latestOnly } from "../lib/api.js";
import { button, failure, fill, h, loading } from "../lib/dom.js";
import { acceptDrops, chooser, formWith } from "../lib/files.js";
import { modelsTable } from "../lists.js";
import { choicesForm } from "./choices.js";
import { EXAMPLES } from "./examples.js";
import { followFit } from "./progress.js";
import { readingCard, readingOptions } from "./reading.js";

export async function fitView({ root, signal, setTitle }) {
  setTitle("New fit");
  const recent = await callJson("models", { query: { limit: 5 }, signal });
  const nextSignal = latestOnly(signal);
  let [dataset, credit] = [null, null];
  let submitted = Promise.resolve();

  // A job keeps its own copy of the rows, so the upload need not outlive this view.
  function discard() {
    if (!dataset) return;
    const path = `datasets/${dataset.id}`;
    submitted.finally(() => call(path, { method: "DELETE", keepalive: true })).catch(() => {});
    dataset = null;
  }
  const submit = (json) => (submitted = callJson("fit", { method: "POST", json }));
  addEventListener("pagehide", (event) => event.persisted || discard(), { signal });
  signal.addEventListener("abort", discard);

  function start(file, example) {
    credit = example && h("p.soft", {}, `${example.text} Data: ${example.credit}.`);
    fill(root, h("div.card", {}, loading(`Reading ${file.name}`)));
    return read(file, {}, { ...example?.choices });
  }

  /** `choices` carries what the user has chosen over to the next reading of the same file. */
  async function read(file, options, choices) {
    const reading = nextSignal();
    const reread = (changed) => read(file, changed, choices);
    let cards;
    try {
      const body = formWith(file, options);
      const uploaded = await callJson("datasets", { method: "POST", body, signal: reading });
      discard();
      dataset = uploaded;
      cards = [
        readingCard(dataset, options, reread),
        fitCard(dataset, choices, submit, reading, { file, options }),
      ];
    } catch (error) {
      if (reading.aborted) return;
      const mend = [413, 422].includes(error.status) && readingOptions(options, {}, reread, true);
      const retry = button("Try again", () => reread({ ...options, types: {} }), "small");
      cards = h("div.card.stack", {}, failure("This file could not be read", error, retry), mend);
    }
    const focused = document.activeElement.id;
    const title = h("h1", { tabindex: -1 }, file.name);
    fill(
      root,
      h("div.row.apart", {}, h("div", {}, title, credit), chooser("Choose another file", start)),
      cards,
    );
    (document.getElementById(focused.startsWith("read-") ? focused : "") ?? title).focus();
  }

  async function startExample(example) {
    try {
      const content = await (await call(`static/${example.file}`)).blob();
      await start(new File([content], example.file), example);
    } catch (error) {
      root.append(failure("The example could not be loaded", error));
    }
  }

  fill(acceptDrops(root, start), welcome(start, startExample, recent));
}

function fitCard(dataset, choices, submit, signal, upload) {
  const status = h("div.stack");
  const form = choicesForm(dataset, choices, async (request) => {
    preloadPlotly();
    const controls = form.querySelector("fieldset");
    controls.disabled = true;
    await followFit(submit(request), status, signal, upload);
    controls.disabled = false;
    form.querySelector("button.primary").focus();
  });
  return h(
    "section.card.stack",
    { "aria-label": "What to fit" },
    h("h2", {}, "What to fit"),
    form,
    status,
  );
}

function welcome(onFile, onExample, recent) {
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
    modelsTable(recent.items),
  );
  const header = h(
    "header.stack.tight",
    {},
    h("h1", {}, "Honest error bars from your data"),
    h("p.soft", {}, pitch),
  );
  return h("div.welcome.stack", {}, header, drop, examples, recent.total > 0 && latest);
}
