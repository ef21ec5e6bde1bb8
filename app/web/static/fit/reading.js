// How a table was read, and the options that correct a wrong guess.

import { chips, field, h, select, table, warnings } from "../lib/dom.js";
import * as format from "../lib/format.js";

const MAX_PREVIEW_COLUMNS = 200;
const TYPES = ["number", "timestamp", "category", "boolean", "text"];
const DELIMITERS = {
  ",": "comma",
  ";": "semicolon",
  "\t": "tab",
  "|": "pipe",
  whitespace: "whitespace",
};
const OF_CELLS = ["decimal", "date_order", "missing_values", "on_bad_cell"];
const DECIMALS = { ".": "point", ",": "comma" };
const DATE_ORDERS = { dmy: "day, month, year", mdy: "month, day, year", ymd: "year, month, day" };

export function readingCard(dataset, options, reread) {
  const { guessed } = dataset;
  const hasProblem = dataset.columns.some((column) => column.problem);
  const isSet = Object.keys(options).some((name) => name !== "types");
  return h(
    "section.card.stack",
    { "aria-label": "How it was read" },
    h("div.row.apart", {}, h("h2", {}, "How it was read"), chips(facts(dataset))),
    warnings(dataset.warnings),
    preview(dataset, (name, type) =>
      reread({ ...options, types: { ...options.types, [name]: type } }),
    ),
    readingOptions(options, guessed, reread, hasProblem || isSet),
  );
}

function facts({ rows, columns, guessed }) {
  return [
    format.plural(rows, "row"),
    format.plural(columns.length, "column"),
    guessed.format,
    guessed.sheet && `sheet ${guessed.sheet}`,
    guessed.encoding,
    guessed.delimiter && `${DELIMITERS[guessed.delimiter] ?? guessed.delimiter}-separated`,
    guessed.decimal && `decimal ${DECIMALS[guessed.decimal]}`,
    DATE_ORDERS[guessed.date_order],
    guessed.header === false && "no header",
    guessed.header_row > 1 && `header in row ${guessed.header_row}`,
    guessed.skip_after_header > 0 &&
      `${format.plural(guessed.skip_after_header, "row")} skipped below the names`,
  ];
}

/** A time with no offset is shown as it was written, since its zone is chosen at the fit. */
const previewed = (value, type) =>
  type === "timestamp" && /Z$/.test(value)
    ? value.replace("T", " ").replace(/(:00)?Z$/, "")
    : format.cell(value);

function preview(dataset, setType) {
  const columns = dataset.columns.slice(0, MAX_PREVIEW_COLUMNS);
  const headings = columns.map(({ name, type, unit, missing, problem }, i) => [
    format.withUnit(name, unit),
    select(TYPES.includes(type) ? TYPES : [type, ...TYPES], type, {
      id: `read-type-${i}`,
      "aria-label": `Type of ${name}`,
      onchange: (event) => setType(name, event.target.value),
    }),
    problem && h("span.badge.bad", { title: problem }, "needs attention"),
    !problem && missing > 0 && h("span.hint", {}, `${format.count(missing)} missing`),
  ]);
  const rows = dataset.preview.map((row) =>
    columns.map(({ name, type }) => previewed(row[name], type)),
  );
  const isCut = columns.length < dataset.columns.length;
  return h(
    "div.preview",
    {},
    table("The first rows", headings, rows),
    isCut && h("p.hint", {}, `Only the first ${MAX_PREVIEW_COLUMNS} columns are shown.`),
  );
}

export function readingOptions(options, guessed, reread, open) {
  const attributes = (name) => ({
    id: `read-${name}`,
    onchange(event) {
      const changed = { ...options, [name]: event.target.value };
      if (!event.target.value) delete changed[name];
      // Other options can change the columns' names, which the types go by.
      if (!OF_CELLS.includes(name)) delete changed.types;
      reread(changed);
    },
  });
  const choice = (name, labels, usual = "Guess") =>
    select([["", usual], ...Object.entries(labels)], options[name] ?? "", attributes(name));
  const text = (name, more) =>
    h("input", {
      value: options[name],
      placeholder: guessed[name] ?? "Guess",
      ...attributes(name),
      ...more,
    });
  const delimiters = Object.fromEntries(Object.values(DELIMITERS).map((name) => [name, name]));
  return h(
    "details",
    { open },
    h("summary", {}, "Read it another way"),
    h(
      "div.fields",
      {},
      field("Delimiter", choice("delimiter", delimiters)),
      field("Decimal mark", choice("decimal", DECIMALS)),
      field("Date order", choice("date_order", DATE_ORDERS)),
      field("Header", choice("header", { true: "the first row", false: "none" })),
      field("Rows to skip", text("skip_rows", { type: "number", min: 0 })),
      field("Rows to skip below the names", text("skip_after_header", { type: "number", min: 0 })),
      field("Also means missing", text("missing_values", { placeholder: "Such as -999, ERR" })),
      field(
        "A cell of the wrong type",
        choice("on_bad_cell", { missing: "Take it as missing" }, "Stop and say so"),
      ),
      field("Encoding", text("encoding")),
      field("Sheet", text("sheet")),
    ),
  );
}
