// The service's messages are written for its API. This puts them in the words of the screen.

const LABELS = {
  above: "Chance of more than",
  aggregate: "Combine them by",
  by: "Separate series",
  cutoffs: "Cutoffs",
  date_order: "Date order",
  decimal: "Decimal mark",
  delimiter: "Delimiter",
  encoding: "Encoding",
  every: "Sum over",
  exposure: "Exposure",
  features: "Inputs",
  folds: "Folds",
  groups: "Groups",
  header: "Header",
  holidays: "Holidays",
  horizon: "Horizon",
  inference: "Inference",
  keep_last: "Keep only the newest",
  kernel: "Kernel",
  known: "Known in advance",
  known_noise_sd: "Column of known noise sd",
  layout: "Shape of the table",
  likelihood: "Kind of values",
  live: "Make it live",
  missing_values: "Also means missing",
  name: "Model name",
  noise: "Noise",
  on_bad_cell: "A cell of the wrong type",
  on_missing: "Rows with a gap",
  on_repeat: "What to do with them",
  on_unseen: "New categories",
  positive: "Predict the chance of",
  seasons: "Seasons",
  sheet: "Sheet",
  signal: "Signal",
  skip_after_header: "Rows to skip below the names",
  skip_rows: "Rows to skip",
  step: "Gather rows into",
  sum_by: "Keep apart",
  table: "Table in the file",
  target: "Target",
  target_bounds: "Bounds",
  time: "Kind of model",
  timezone: "Time zone",
  transform: "Scale",
  types: "How it was read",
  weights: "Weights",
};

export const DATE_ORDERS = {
  dmy: "day, month, year",
  mdy: "month, day, year",
  ymd: "year, month, day",
};

const OF_ROUTES = [
  [/ GET \/\w+ lists them\.$/, ""],
  [/ Follow it at \/jobs\/\S+$/, " It is listed under Jobs."],
  [/ Use one of HETGP_API_KEYS\.$/, ""],
  [/^Send a key, as .*/, "Enter one to go on."],
  [/, with DELETE \/monitors\/\{name\},/, " under Monitors,"],
];
const OF_OPTIONS = [
  [/^Bad '(at\..*?|from|to)'\. /, ""],
  [/^Bad '([a-z_]+)': /, "`$1`: "],
  [/^'from' (.*) lies after 'to' (.*?)\. .*/, "From $1 lies after To $2."],
  [/ with `types`/g, " under `types`"],
  [/`layout` (to |is )?wide/g, "`layout` $1“A column for each period”"],
  [/`on_bad_cell` to missing/g, "`on_bad_cell` to “Take it as missing”"],
  [/`on_missing` to drop/g, "`on_missing` to “Leave them out”"],
  [/`on_repeat` to replace/g, "`on_repeat` to “Add and correct”"],
  [/`header` to true/g, "`header` to “the first row”"],
  [/`header` to false/g, "`header` to “none”"],
  [/`time` is none/g, "`time` is “Not a series”"],
  [
    /(?<=order,? |`date_order` to |(?:dmy|mdy|ymd) or )(dmy|mdy|ymd)\b/g,
    (order) => `“${DATE_ORDERS[order]}”`,
  ],
  [/Input should be a valid number.*/, "that is not a number."],
  [/^`mean` is/, "The prediction is"],
  [/ \(curl -F [^)]*\)/, ""],
  [/Set keep_last,/, "Set `keep_last`,"],
];
const VOCABULARIES = {
  "": {
    labels: LABELS,
    rules: [...OF_OPTIONS, [/`missing_values` to \[\]/g, "`missing_values` to “none”"]],
  },
  models: {
    labels: { ...LABELS, missing_values: "Taken as missing" },
    rules: [
      ...OF_OPTIONS,
      [/set `missing_values` to \[\]/g, "clear `missing_values`"],
      [/, or set the column's type under `types`/g, ""],
    ],
  },
};
VOCABULARIES.jobs = VOCABULARIES[""];

// An embedded chart's options are in its address, and a monitor's have meanings of their own.
const PLAIN = { labels: {}, rules: [] };
let vocabulary = PLAIN;

export function speakOf(section) {
  vocabulary = Object.hasOwn(VOCABULARIES, section) ? VOCABULARIES[section] : PLAIN;
}

export const labelOf = (option) =>
  Object.hasOwn(vocabulary.labels, option) ? vocabulary.labels[option] : null;

export const reworded = (text) =>
  [...OF_ROUTES, ...vocabulary.rules].reduce((said, rule) => said.replace(...rule), text);

export const namedOptions = (text) => [...text.matchAll(/`([a-z_]+)`/g)].map(([, name]) => name);
