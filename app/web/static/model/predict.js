// The prediction at the inputs that are set, and the form that sets them.

import { fill, h, warnings } from "../lib/dom.js";
import { acceptDrops, chooser } from "../lib/files.js";
import * as format from "../lib/format.js";
import { filePrediction } from "./file.js";
import { stateFailure } from "./remedies.js";
import { inputField, stateField } from "./values.js";
import { whyPart } from "./why.js";

const SHOWN_INPUTS = 12;
const SKEW = 0.05; // of the range: past this gap between the mean and the median, both are given

/** A file's rows go into `results`. */
export function predictCard(state, { withSliders = false } = {}) {
  const { model, inputs, isSeries } = state;
  const answer = h("div.answer", {
    role: "region",
    "aria-label": "Prediction",
    "aria-live": "polite",
  });
  const notices = h("div.stack");
  const takesGaps = model.on_missing === "use" && inputs.length > 1;
  const blankOf = ({ name }) =>
    name === model.groups ? "a new one" : takesGaps && !isSeries ? "unknown" : "as usual";
  const fields = inputs
    .filter(({ name }) => !model.by.includes(name))
    .map((input) => ({ input, ...inputField(state, input, blankOf(input), withSliders) }));
  const extras = [
    model.exposure &&
      stateField(state, "exposure", model.exposure, { blank: "1", usually: "The exposure" }),
    model.likelihood !== "binary" &&
      stateField(state, "above", "Chance of more than", { blank: "any amount" }),
  ];
  const file = filePrediction(state);

  function show(found) {
    const advice = takesGaps ? " Clear the values that you do not know." : "";
    const far = found.far
      ? [`The data has no row like this one, so take this as a guess.${advice}`]
      : [];
    for (const { input, understood } of fields) understood(found.inputs[input.name]);
    fill(answer, inWords(state, found));
    fill(notices, warnings([...far, ...found.warnings.map(ofOneRow)]));
  }

  function fail(error, retry) {
    fill(answer);
    fill(notices, stateFailure(state, "No prediction was made", error, retry));
  }

  function onsubmit(event) {
    event.preventDefault();
    document.activeElement.dispatchEvent(new Event("change"));
    answer.scrollIntoView({ block: "nearest" });
  }

  const form = h(
    "form.stack",
    { onsubmit },
    grid(state, fields, extras.filter(Boolean)),
    h("div.row", {}, h("button.primary", {}, "Predict"), chooser("Predict a file", file.predict)),
  );
  const hint =
    inputs.length > 1 &&
    !isSeries &&
    (takesGaps ? "What you leave blank is unknown" : "Blanks follow what you set");
  const caption = h(
    "div.caption",
    {},
    h("h3", {}, `Predict ${format.predicted(model)}`),
    hint && h("span.hint", {}, hint),
  );
  const why = (isSeries || inputs.length > 1) && whyPart(state);
  const card = h(
    "section.card.stack",
    { "aria-label": "Predict" },
    caption,
    answer,
    notices,
    why,
    form,
  );
  state.follow(
    answer,
    "answer",
    () => [...state.rowOptions, ...state.options("level", "above")],
    show,
    fail,
  );
  return { element: acceptDrops(card, file.predict), results: file.element };
}

const ofOneRow = (text) =>
  text.replace(/^1 of 1 rows (lack|lie)\b/, "This row $1s").replace("Each was", "It was");

/** Of many inputs, those that matter least are folded away, unless they are set. */
function grid(state, fields, extras) {
  const laidOut = (listed) =>
    h(
      "div.fields.narrow",
      {},
      listed.map(({ element }) => element),
    );
  if (fields.length <= SHOWN_INPUTS) return laidOut([...fields, ...extras]);
  const rank = ({ input: { name } }) =>
    state.checks?.relevance.findIndex((entry) => entry.name === name) ?? 0;
  const ranked = fields.toSorted((a, b) => rank(a) - rank(b));
  const rest = ranked.slice(SHOWN_INPUTS);
  const open = rest.some(({ input }) => state.held(input.name));
  return [
    laidOut([...ranked.slice(0, SHOWN_INPUTS), ...extras]),
    h("details", { open }, h("summary", {}, `${rest.length} more`), laidOut(rest)),
  ];
}

function inWords(state, { mean, median, lower, upper, chance_above: chance }) {
  const { model } = state;
  const amount = (value) => format.outcome(model, value, upper - lower);
  const isChance = model.likelihood === "binary";
  const isSkewed = !isChance && Math.abs(mean - median) > SKEW * (upper - lower);
  const range = isChance
    ? `${amount(lower)} to ${amount(upper)}`
    : format.range(lower, upper, model.target_unit);
  const share = `${format.level(state.level)} ${isChance ? "sure that the chance lies there" : "of outcomes"}`;
  const above = () => format.exact(Number(state.get("above")), model.target_unit);
  return [
    h("strong", {}, amount(mean)),
    h(
      "p",
      {},
      h("span.range", {}, range),
      h(
        "span.hint",
        {},
        share,
        isSkewed &&
          `; half are ${model.likelihood === "gaussian" ? "below" : "at most"} ${amount(median)}`,
      ),
      chance !== undefined &&
        h("span", {}, `${format.percent(chance)} chance of more than ${above()}`),
    ),
  ];
}
