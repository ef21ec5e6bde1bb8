// What a regression opens with: how good it is, a prediction, and what drives it.

import { chartCard, legend } from "../charts/figure.js";
import { chancesChart, effectChart, heldOutChart } from "../charts/table.js";
import { callJson } from "../lib/api.js";
import { button, fill, h, later, section, tiles } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { coverageTile, doubt } from "./checks.js";
import { explorer } from "./explorer.js";
import { predictCard } from "./predict.js";

const SHOWN_EFFECTS = 6;
const LEAST_REACH = 0.08; // of the strongest effect, so that a faint one does not fill its chart

export function regressionOverview(state) {
  const { model, inputs, checks, signal } = state;
  const heldOut = callJson(`page/held-out/${model.id}`, { signal });
  const predict = predictCard(state);
  const quality = later(heldOut, "The errors could not be worked out", (found) =>
    howGood(model, found, checks),
  );
  if (inputs.length === 1) {
    return [
      doubt(checks),
      h(
        "div.split.chart-first",
        {},
        h("div.stack.side", {}, predict.element, quality),
        explorer(state),
      ),
      predict.results,
    ];
  }
  const against = later(heldOut, "The chart cannot be drawn", (found) =>
    predictedAgainstActual(model, found),
  );
  // After the rest, which is quicker and higher on the page.
  const effects = heldOut
    .catch(() => {})
    .then(() => callJson(`page/effects/${model.id}`, { signal }));
  return [
    quality,
    doubt(checks),
    h("div.split", {}, predict.element, against),
    predict.results,
    section(
      "What matters",
      h(
        "p.soft",
        {},
        `How ${format.predicted(model)} changes with each input, among rows that are otherwise alike. Zero is the average.`,
      ),
      later(effects, "The effects could not be worked out", (found) => whatMatters(state, found)),
    ),
  ];
}

function howGood(
  model,
  { error, relative_error: relative, error_of_a_guess: guess, share: yes },
  checks,
) {
  if (model.likelihood === "binary") {
    return tiles("How good it is", [
      ["Brier score", format.readable(error), "The mean squared miss. Less is better"],
      ["With no model", format.readable(guess), "Guessing the average"],
      [`Rows that are ${model.positive}`, format.percent(yes), `Of ${format.count(model.rows)}`],
    ]);
  }
  const amount = (value) => format.amount(value, model.target_unit, value, 3);
  const share =
    relative === null ? "" : `, about ${format.percent(relative, relative < 0.02 ? 1 : 0)}`;
  return tiles("How good it is", [
    ["Typical error", `± ${amount(error)}`, `Half miss by less${share}`],
    ["With no model", `± ${amount(guess)}`, "Guessing the average"],
    checks?.r2 > 0 && [
      "Variation explained",
      format.percent(Math.min(checks.r2, 0.999)),
      "On held-out rows",
    ],
    checks && coverageTile(checks, "rows"),
  ]);
}

function predictedAgainstActual(model, found) {
  if (found.bins) {
    const card = chartCard(
      "Predicted against actual",
      null,
      (colours) => chancesChart(model, found, colours),
      "tall.grows",
    );
    fill(
      card.lastChild,
      "Each dot is a share of the rows, predicted from the others. On the line is exact.",
    );
    return card;
  }
  const items =
    found.outside &&
    legend([
      ["inside", "In its 95% range"],
      ["outside", "Outside"],
    ]);
  const card = chartCard(
    "Predicted against actual",
    items,
    (colours) => heldOutChart(model, found, colours),
    "tall.grows",
  );
  const thinned = format.thinned(found.actual.length, found.total);
  fill(
    card.lastChild,
    `Each dot is a row, predicted from the others. On the line is exact. ${thinned}`,
  );
  return card;
}

function whatMatters({ model, inputs }, effects) {
  const cardOf = (entry) => {
    const input = inputs.find(({ name }) => name === entry.name);
    const isCut = input.categories.length > entry.x.length;
    const aside = isCut
      ? `The ${entry.x.length} commonest`
      : format.withUnit(
          `Change in ${model.likelihood === "binary" ? "the chance" : model.target}`,
          model.target_unit,
        );
    const card = chartCard(format.withUnit(input.name, input.unit), aside, (colours) =>
      effectChart(model, input, entry, LEAST_REACH * effects[0].strength, colours),
    );
    if (entry.with.length)
      fill(card.lastChild, `With ${format.listed(entry.with)}, which the data ties to it.`);
    return card;
  };
  const grid = h("div.multiples", {}, effects.slice(0, SHOWN_EFFECTS).map(cardOf));
  const rest = effects.slice(SHOWN_EFFECTS);
  const more = button(
    `Show ${rest.length} more`,
    () => {
      grid.append(...rest.map(cardOf));
      more.remove();
    },
    "quiet",
  );
  return [h("div.split.ranked", {}, ranking(model, effects), grid), rest.length > 0 && more];
}

function ranking(model, effects) {
  const bar = ({ name, strength, with: others }) =>
    h(
      "li",
      { style: `--share: ${strength / effects[0].strength || 0}` },
      h(
        "span",
        { title: [name, ...others].join(", ") },
        name,
        others.length > 0 && h("span.soft", {}, ` + ${others.length}`),
      ),
      h("span.soft", {}, `± ${format.outcome(model, strength, strength, 2)}`),
    );
  const caption = h(
    "div",
    {},
    h("h3", {}, "What matters most"),
    h("p.hint", {}, `How far each input usually moves ${format.predicted(model)}`),
  );
  return h("div.card.stack", {}, caption, h("ol.ranking", {}, effects.map(bar)));
}
