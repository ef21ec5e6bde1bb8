// The chart alone, for an iframe. All its options are in the address.

import { bandsFigure, valueText } from "./charts/bands.js";
import { forecastFigure } from "./charts/series.js";
import { callJson, modelPath, pause } from "./lib/api.js";
import { failure, fill, h, loading, warnings } from "./lib/dom.js";
import * as format from "./lib/format.js";
import { heldWords, planWords } from "./series/words.js";

const MIN_REFRESH_SECONDS = 1;
const MAX_REFRESH_SECONDS = 86_400;

// What is left goes to the service, `key` too: in an address, it takes only a read key.
const query = new URLSearchParams(location.search);
const [model, theme, data, refresh, others] = ["model", "theme", "data", "refresh", "others"].map(
  (name) => {
    const value = query.get(name);
    query.delete(name);
    return value;
  },
);

const view = document.getElementById("view");
const notices = h("div");
const withRows = data !== "false";
let shown = null; // the figure, and the model that it was made for

function checkOptions() {
  if (!model) throw new Error("Name a model, as in /embed?model=crash.");
  if (theme && !["light", "dark"].includes(theme)) throw new Error("theme is light or dark.");
  if (data && !["true", "false"].includes(data)) throw new Error("data is true or false.");
  if (others && !["held", "free"].includes(others)) throw new Error("others is held or free.");
  if (refresh && !(refresh >= MIN_REFRESH_SECONDS && refresh <= MAX_REFRESH_SECONDS)) {
    throw new Error(`refresh is ${MIN_REFRESH_SECONDS} to ${MAX_REFRESH_SECONDS} seconds.`);
  }
}

/** `held` are pairs of a name and a value, and `more` are phrases. */
function heldNote(held, more = []) {
  const phrases = [held.length > 0 && `at ${heldWords(held)}`, ...more].filter(Boolean).join("; ");
  return phrases ? h("p.hint", {}, format.capitalised(format.shortened(phrases, 300))) : null;
}

const heldInTheAddress = () =>
  [...query]
    .filter(([name, value]) => name.startsWith("at.") && value)
    .map(([name, value]) => [name.slice(3), value]);

/** A series shows its forecast, unless an option asks for a stretch of the feed. */
async function load() {
  const key = [...query].filter(([name]) => name === "key");
  const described = await callJson(modelPath(model), { query: key });
  const { id, kind, inputs, time, timezone } = described;
  const isOfAForecast = (name) =>
    ["horizon", "level", "plan", "key"].includes(name) || name.startsWith("at.");
  if (kind === "series" && [...query.keys()].every(isOfAForecast)) {
    const chart = await callJson(`page/forecast/${id}`, { query });
    const axis = { ...inputs.find(({ name }) => name === time), timezone };
    return {
      id,
      chart,
      note: heldNote(
        [...new Map([...heldInTheAddress(), ...Object.entries(chart.series)])],
        planWords(query.get("plan")),
      ),
      make: () => forecastFigure(described, axis),
    };
  }
  if (others === "free") {
    const chart = await callJson(`page/what-if/${id}`, { query });
    const rest = `the other inputs ${described.on_missing === "use" ? "are unknown" : "follow"}`;
    return { id, chart, note: heldNote(heldInTheAddress(), [rest]), make: bandsFigure };
  }
  const chart = await callJson(`page/chart/${id}`, { query });
  const held = chart.inputs.filter(({ name, held }) => name !== chart.along && held !== null);
  const note = heldNote(held.map((input) => [input.name, valueText(input, input.held)]));
  return { id, chart, note, make: bandsFigure };
}

async function update() {
  try {
    const { id, chart, note, make } = await load();
    fill(notices, note, warnings(chart.warnings));
    if (shown?.id !== id) {
      shown = { id, figure: make() };
      fill(view, shown.figure.element, notices);
    }
    await shown.figure.show(chart, { withRows });
  } catch (error) {
    if (error.status === 401) error.message = "Add key= with a read key to the address.";
    if (shown) fill(notices, failure("This chart is out of date", error));
    else fill(view, failure("The chart cannot be shown", error));
  }
}

try {
  checkOptions();
  if (theme) document.documentElement.dataset.theme = theme;
  document.title = `${model} · hetgp`;
  fill(view, loading("Loading the chart"));
  await update();
  while (refresh) {
    await pause(Number(refresh));
    if (!document.hidden) await update();
  }
} catch (error) {
  fill(view, failure("The chart cannot be shown", error));
}
