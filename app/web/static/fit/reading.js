// How a table was read, and the options that correct a wrong guess.

import {
  button,
  chips,
  failure,
  forOption,
  h,
  optionField,
  select,
  table,
  warnings,
} from "../lib/dom.js";
import { chooser } from "../lib/files.js";
import * as format from "../lib/format.js";
import { DATE_ORDERS, namedOptions } from "../lib/wording.js";

const MAX_PREVIEW_COLUMNS = 200;
const TYPES = ["number", "timestamp", "category", "boolean", "text", "epoch"];
const DELIMITERS = {
  ",": "comma",
  ";": "semicolon",
  "\t": "tab",
  "|": "pipe",
  whitespace: "whitespace",
};
const OF_CELLS = ["decimal", "date_order", "missing_values", "on_bad_cell"];
const DECIMALS = { ".": "point", ",": "comma" };
const LAYOUTS = { wide: "A column for each period" };

export function readingCard(dataset, options, reread) {
  const { guessed } = dataset;
  const hasProblem = dataset.columns.some((column) => column.problem);
  const isSet = Object.keys(options).some((name) => !["types", "layout"].includes(name));
  return h(
    "section.card.stack",
    { "aria-label": "How it was read" },
    h("div.row.apart", {}, h("h2", {}, "How it was read"), chips(facts(dataset))),
    warnings(dataset.warnings),
    forOption("types", preview(dataset, options, reread)),
    h("div.fields.wide", {}, readingFields(options, guessed, reread).layout),
    readingOptions(options, guessed, reread, hasProblem || isSet),
  );
}

function facts({ rows, columns, guessed }) {
  return [
    format.plural(rows, "row"),
    format.plural(columns.length, "column"),
    guessed.format,
    guessed.sheet && `sheet ${guessed.sheet}`,
    guessed.table && `table ${guessed.table}`,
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

function preview(dataset, options, reread) {
  const setType = (name, type) => reread({ ...options, types: { ...options.types, [name]: type } });
  const columns = dataset.columns.slice(0, MAX_PREVIEW_COLUMNS);
  const headings = columns.map(({ name, type, unit, missing, problem }, i) => [
    format.withUnit(name, unit),
    select(TYPES.includes(type) ? TYPES : [type, ...TYPES], type, {
      id: `read-type-${i}`,
      "aria-label": `Type of ${name}`,
      disabled: options.layout === "wide", // these columns are not the file's own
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
  const { layout, ...others } = readingFields(options, guessed, reread);
  const isUnread = !guessed.format;
  const fields = h("div.fields", {}, isUnread && layout, Object.values(others));
  return h("details", { open }, h("summary", {}, "Read it another way"), fields);
}

/**
 * Why a file was refused, with the controls that the message names. An `upload` is {file, options},
 * and `retry` gets the next one to try.
 */
export function fileFailure(title, error, { file, options = {} }, retry, withFields = true) {
  const fields = readingFields(options, {}, (changed) => retry({ file, options: changed }));
  const named = new Set([...namedOptions(error.message), ...Object.keys(options)]);
  const offered = Object.keys(fields).filter((name) => withFields && named.has(name));
  const isTheFile = [400, 413, 422].includes(error.status);
  return failure(
    title,
    error,
    offered.length > 0 &&
      h(
        "div.fields",
        {},
        offered.map((name) => fields[name]),
      ),
    isTheFile
      ? chooser("Choose the file again", (mended) => retry({ file: mended, options }), "small")
      : button("Try again", () => retry({ file, options }), "small"),
  );
}

function readingFields(options, guessed, reread) {
  const attributes = (name) => ({
    id: `read-${name}`,
    onchange({ target: { value } }) {
      const changed = {
        ...options,
        [name]: name === "missing_values" && value === "none" ? [] : value,
      };
      if (!value) delete changed[name];
      // Other options can change the columns' names, which the types go by.
      if (!OF_CELLS.includes(name)) delete changed.types;
      reread(changed);
    },
  });
  const choice =
    (labels, usual = "Guess") =>
    (name) =>
      select([["", usual], ...Object.entries(labels)], options[name] ?? "", attributes(name));
  const text = (more) => (name) =>
    h("input", {
      value: Array.isArray(options[name]) ? "none" : options[name],
      placeholder: guessed[name] ?? "Guess",
      ...attributes(name),
      ...more,
    });
  const controls = {
    layout: choice(LAYOUTS, "A row for each observation"),
    delimiter: choice(Object.fromEntries(Object.values(DELIMITERS).map((name) => [name, name]))),
    decimal: choice(DECIMALS),
    date_order: choice(DATE_ORDERS),
    header: choice({ true: "the first row", false: "none" }),
    skip_rows: text({ type: "number", min: 0 }),
    skip_after_header: text({ type: "number", min: 0 }),
    missing_values: text({ placeholder: "-999, ERR; or none" }),
    on_bad_cell: choice({ missing: "Take it as missing" }, "Stop and say so"),
    encoding: text(),
    sheet: text(),
    table: text({ type: "number", min: 1 }),
  };
  return Object.fromEntries(
    Object.entries(controls).map(([name, make]) => [name, optionField(name, make(name))]),
  );
}
