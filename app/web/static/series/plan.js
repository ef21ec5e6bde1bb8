// The plan for a series' regressors: held throughout, set for some dates, or given in a file.

import { valueText } from "../charts/bands.js";
import { button, field, fill, h, select } from "../lib/dom.js";
import { chooser } from "../lib/files.js";
import { plainNumber } from "../lib/numbers.js";
import * as time from "../lib/time.js";
import { inputField, suggestionsFor, valueControl, valueOf } from "../model/values.js";
import { planWords, readPlan } from "./words.js";

export function planPart(state) {
  const { model, regressors } = state;
  const list = h("ul.plan");
  const entries = () => readPlan(state.get("plan"));
  const setEntries = (listed) => state.set({ plan: listed.length ? JSON.stringify(listed) : null });
  const chooseFile = (label, kind) =>
    chooser(label, (file) => state.usePlanFile({ file, options: {} }), kind);

  function showList() {
    const item = (text, remove) =>
      h("li", {}, h("span", {}, text), button("Remove", remove, "small.quiet"));
    const name = state.get("plan_file");
    const lost = [
      `${name} is not in use, since a file does not outlast a reload. `,
      chooseFile("Choose it again", "link"),
    ];
    fill(
      list,
      planWords(state.get("plan")).map((text, i) =>
        item(text, () => setEntries(entries().toSpliced(i, 1))),
      ),
      name &&
        item(state.planFile ? `The values in ${name}` : lost, () => state.set({ plan_file: null })),
    );
  }

  state.watch(list, () => [state.options("plan", "plan_file"), state.planFile?.stamp], showList);
  const columns = [model.time, ...model.by, regressors[0].name].join(", ");
  return h(
    "section.stack.tight.divided",
    { "aria-label": "Plan" },
    h(
      "div.caption",
      {},
      h("h3", {}, "Plan"),
      h("span.hint", {}, "What you leave open, the model assumes"),
    ),
    entryForm(state, (entry) => setEntries([...entries(), entry])),
    list,
    h(
      "div.row",
      {},
      chooseFile("Choose a plan's file", "small"),
      h("span.hint", {}, `With columns such as ${columns}`),
    ),
    h("h4", {}, "At all other times, hold"),
    h(
      "div.fields",
      {},
      regressors.map((input) => inputField(state, input, "as usual").element),
    ),
  );
}

function entryForm(state, onEntry) {
  const { model, axis, regressors, step, defaults } = state;
  const type = axis.type !== "timestamp" ? "text" : step < time.DAY ? "datetime-local" : "date";
  const next =
    type === "text"
      ? defaults.next
      : time
          .wallClock(time.secondsOf(defaults.next), axis.timezone)
          .slice(0, type === "date" ? 10 : 16);
  const [from, to] = [h("input", { type, value: next, required: true }), h("input", { type })];
  const which = select(
    regressors.map(({ name }) => name),
    null,
    { onchange: showValue },
  );
  const scope = select([
    ["one", "This series"],
    ["all", "All series"],
  ]);
  const [place, said] = [h("div.contents"), h("span.hint.said.understood")];
  let control;

  function showValue() {
    const input = state.input(which.value);
    const span =
      input.type === "number"
        ? `${valueText(input, input.low)} to ${valueText(input, input.high)}`
        : "Choose";
    control = Object.assign(valueControl(input, span), { required: true });
    control.addEventListener("input", () => {
      const value = Number(valueOf(input, control.value, defaults.decimal) ?? NaN);
      fill(
        said,
        input.type === "number" &&
          Number.isFinite(value) &&
          `Read as ${plainNumber(value, defaults.decimal)}`,
      );
    });
    fill(place, field("Value", control, suggestionsFor(input, control), fill(said)));
  }

  function onsubmit(event) {
    event.preventDefault();
    const moment = ({ value }) =>
      type === "date" ? value : valueOf(axis, value, defaults.decimal);
    const series = scope.value === "one" ? model.by.map((name) => [name, state.held(name)]) : [];
    const value = valueOf(state.input(which.value), control.value, defaults.decimal);
    onEntry({
      from: moment(from),
      to: moment(to.value ? to : from),
      at: Object.fromEntries([[which.value, value], ...series]),
    });
  }

  showValue();
  return h(
    "form.toolbar.spaced.dated",
    { onsubmit },
    field("Set", which),
    place,
    field("From", from),
    field("Until", to),
    model.by.length > 0 && field("For", scope),
    h("button", {}, "Add to the plan"),
  );
}
