// The controls for how far ahead to look.

import { horizonWords } from "../charts/series.js";
import { field, fill, forOption, h, segments } from "../lib/dom.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";

const SPANS = "1m 10m 1h 6h 1d 2d 7d 14d 1M 3M 6M 1y 2y 5y 10y 20y".split(" ");
const COUNTS = ["6", "12", "24", "48", "96"];
const FEWEST_STEPS = 3;
const MOST_OFFERED = 5;
const ALIKE = 0.15; // as four weeks and a month are

const labelOf = (horizon) => format.capitalised(horizonWords(horizon));

/** They are updated in place, so that a click that ends the typing still lands. */
export function horizonFields(state) {
  const offered = horizons(state).map((span) => [span, labelOf(span)]);
  const usual = segments("Horizon", offered, null, (horizon) => state.set({ horizon }));
  const typed = () => time.readSpan(other.value, state.step);
  const said = h("span.hint.said.understood");
  const other = h("input", {
    placeholder:
      state.axis.type !== "timestamp" ? "Steps" : state.step < time.DAY ? "48h, 2w" : "8w, 18M",
    autocomplete: "off",
    oninput: say,
    onchange: () => state.set({ horizon: typed() }),
  });

  function say() {
    const [, count] = typed().match(/^(\d+)$/) ?? [];
    const words = count
      ? format.plural(Number(count), "step")
      : time.spanSeconds(typed()) > 0 && time.spanWords(time.spanSeconds(typed()));
    fill(said, words && `Read as ${words}`);
  }

  function show() {
    const chosen = offered.find(([, label]) => label === labelOf(state.horizon))?.[0];
    for (const radio of usual.querySelectorAll("input")) radio.checked = radio.value === chosen;
    if (typed() !== state.horizon) other.value = chosen ? "" : state.horizon;
    say();
  }

  state.watch(other, () => state.horizon, show);
  return [offered.length > 1 && usual, field("Other horizon", forOption("horizon", other), said)];
}

/** The usual one, and the longest spans of a few steps or more that are short beside the history. */
function horizons({ axis, step, defaults }) {
  const isTime = axis.type === "timestamp";
  const lengthOf = (text) => (/^\d+$/.test(text) ? text * step : time.spanSeconds(text));
  const history = isTime
    ? time.secondsOf(axis.high) - time.secondsOf(axis.low)
    : axis.high - axis.low;
  const fits = (span) =>
    span >= 0.99 * FEWEST_STEPS * step &&
    span <= Math.min(history / 2, 3000 * step) &&
    Math.abs(span / lengthOf(defaults.horizon) - 1) > ALIKE;
  const others = (isTime ? SPANS : COUNTS)
    .filter((text) => fits(lengthOf(text)))
    .slice(1 - MOST_OFFERED);
  return [...others, defaults.horizon].sort((a, b) => lengthOf(a) - lengthOf(b));
}
