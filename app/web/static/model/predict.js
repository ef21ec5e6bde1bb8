// Predictions for typed values or a file.

import { valueText } from "../charts/bands.js";
import { call, callJson, latestOnly } from "../lib/api.js";
import { button, failure, fill, h, loading, numeric, table, warnings } from "../lib/dom.js";
import { acceptDrops, chooser, formWith, save } from "../lib/files.js";
import * as format from "../lib/format.js";
import { valueControl, valueField, valueOf } from "./values.js";

const SHOWN_ROWS = 20;
const SHOWN_INPUTS = 12;
const SKEW = 0.05; // of the range: past this gap between the mean and the median, both are given

/** The typed row is kept in `view.row`, for the snippets. A file's rows go into `results`. */
export function predictCard(view) {
  const { model, inputs, signal } = view;
  const nextSignal = latestOnly(signal);
  const answer = h("div.answer", {
    role: "region",
    "aria-label": "Prediction",
    "aria-live": "polite",
  });
  const [notices, results] = [h("div.stack"), h("div.card.stack")];
  const mayLack = ({ name }) =>
    model.on_missing === "use" && name !== model.time && !model.by.includes(name);
  const controls = inputs.map((input) => [
    input,
    valueControl(input, view.row[input.name], mayLack(input) ? "unknown" : undefined),
  ]);
  const level = () => view.query.get("level") ?? 0.95;
  const send = (rows, form, options) =>
    call("predict", {
      method: "POST",
      query: { model: model.id, levels: level(), format: form },
      ...rows,
      ...options,
    });

  function readRow() {
    const read = (input, control) =>
      valueOf(input, control) ?? (mayLack(input) ? null : input.typical);
    view.row = Object.fromEntries(
      controls.map(([input, control]) => [input.name, read(input, control)]),
    );
  }

  async function predictRow() {
    const latest = nextSignal();
    try {
      const [reply, isFar] = await Promise.all([
        send({ json: { data: [view.row] } }, "records", { signal: latest }),
        isFarFromTheData(view, latest),
      ]);
      const [record] = await reply.json();
      const advice = model.on_missing === "use" ? " Clear the values that you do not know." : "";
      const far = isFar
        ? [`The data has no row like this one, so take this as a guess.${advice}`]
        : [];
      fill(answer, inWords(model, record, level()));
      fill(notices, warnings([...far, ...warningsOf(reply)]));
    } catch (error) {
      if (latest.aborted) return;
      fill(answer);
      fill(notices, failure("No prediction was made", error));
    }
  }

  async function predictFile(file) {
    const rows = { body: formWith(file, {}) };
    const download = () =>
      send(rows, "csv")
        .then(async (reply) => save(await reply.blob(), `${model.name ?? "model"}-predictions.csv`))
        .catch((error) => results.append(failure("The download failed", error)));
    fill(results, loading(`Predicting ${file.name}`)).scrollIntoView({ block: "nearest" });
    try {
      const reply = await send(rows, "records", { signal });
      const records = await reply.json();
      const cut =
        records.length > SHOWN_ROWS &&
        `The first ${SHOWN_ROWS} of ${format.count(records.length)} rows`;
      fill(
        results,
        h(
          "div.row.apart",
          {},
          h("h3", {}, file.name),
          h("div.row", {}, h("span.hint", {}, cut), button("Download CSV", download)),
        ),
        warnings(warningsOf(reply)),
        resultTable(view, records.slice(0, SHOWN_ROWS), level()),
      );
    } catch (error) {
      fill(results, failure("No prediction was made", error));
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    readRow();
    predictRow();
  }

  const form = h(
    "form.stack",
    {
      onsubmit,
      oninput: readRow,
      onchange: (event) => event.target.type !== "file" && onsubmit(event),
    },
    fields(view, controls),
    h("div.row", {}, h("button.primary", {}, "Predict"), chooser("Predict a file", predictFile)),
  );
  const hint =
    inputs.length > 1 &&
    inputs.some(mayLack) &&
    h("span.hint", {}, "Leave blank what you do not know");
  const caption = h("div.caption", {}, h("h3", {}, `Predict ${model.target}`), hint);
  const card = h("section.card.stack", { "aria-label": "Predict" }, caption, answer, notices, form);
  predictRow();
  return { element: acceptDrops(card, predictFile), results, update: predictRow };
}

const warningsOf = (reply) => JSON.parse(reply.headers.get("X-Warnings") ?? "[]");

/** A value that the check cannot place, such as a new category, is the prediction's to report. */
async function isFarFromTheData({ model, inputs, row }, signal) {
  if (inputs.length < 2 || model.kind === "series") return false;
  const query = Object.entries(row).map(([name, value]) => [`at.${name}`, value ?? ""]);
  return callJson(`page/support/${model.id}`, { query, signal }).then(
    ({ far }) => far,
    () => false,
  );
}

/** Of many inputs, those that matter least are folded away. */
function fields({ checks }, controls) {
  const grid = (listed) =>
    h(
      "div.fields.narrow",
      {},
      listed.map(([input, control]) => valueField(input, control)),
    );
  if (controls.length <= SHOWN_INPUTS) return grid(controls);
  const rank = ([{ name }]) => checks?.relevance.findIndex((entry) => entry.name === name) ?? 0;
  const ranked = controls.toSorted((a, b) => rank(a) - rank(b));
  const rest = ranked.slice(SHOWN_INPUTS);
  return [
    grid(ranked.slice(0, SHOWN_INPUTS)),
    h("details", {}, h("summary", {}, `${rest.length} more`), grid(rest)),
  ];
}

function inWords({ target_unit: unit }, { mean, median, lower, upper }, level) {
  const amount = (value) => format.amount(value, unit, upper - lower);
  const isSkewed = Math.abs(mean - median) > SKEW * (upper - lower);
  return [
    h("strong", {}, amount(mean)),
    h(
      "p",
      {},
      h("span.range", {}, format.range(lower, upper, unit)),
      h(
        "span.hint",
        {},
        `${format.level(level)} of outcomes`,
        isSkewed && `; half are below ${amount(median)}`,
      ),
    ),
  ];
}

function resultTable({ model, inputs }, records, level) {
  const outputs = [
    ["mean", format.withUnit(`Expected ${model.target}`, model.target_unit)],
    ["lower", `Lower ${format.level(level)}`],
    ["upper", `Upper ${format.level(level)}`],
  ];
  // An input that shares an output's name comes back with a prefix.
  const keyOf = (name) =>
    `input_${name}` in (records[0] ?? {}) && !model.features.includes(`input_${name}`)
      ? `input_${name}`
      : name;
  const narrowest = Math.min(...records.map(({ lower, upper }) => upper - lower || Infinity));
  const rows = records.map((record) => [
    ...outputs.map(([key]) => format.aligned(record[key], narrowest / 4)),
    ...inputs.map((input) => valueText(input, record[keyOf(input.name)])),
  ]);
  return table(
    "Predictions",
    [...outputs.map(([, label]) => numeric(label)), ...model.features],
    rows,
  );
}
