// The form that makes a monitor, or changes one.

import { call } from "../lib/api.js";
import { button, failure, field, fill, h, select, suggestions } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { monitorPath } from "./findings.js";

const LEVELS = [0.95, 0.99, 0.999];
// Each option's label, and its placeholder.
const FIELDS = {
  query: ["PromQL query", "sum by (host) (rate(requests_total[5m]))"],
  name: ["Name", "requests"],
  step: ["A point every", "5m"],
  history: ["History to learn from", "28d"],
  level: ["Band"],
  timezone: ["Time zone", "UTC"],
  delay: ["Wait before judging", "learned"],
};
const KEPT =
  "With the same query and step, its points and incidents stay. Another step keeps only the incidents, and another query starts afresh.";

/** `old` is the monitor to change, if any. `onSaved` gets its name. */
export function monitorForm({ old, onSaved, onCancel }) {
  const inputs = inputsFor(old);
  const notices = h("div.stack");

  async function onsubmit(event) {
    event.preventDefault();
    const typed = Object.entries(inputs).map(([option, input]) => [option, input.value.trim()]);
    const { name = old?.name, ...json } = Object.fromEntries(typed.filter(([, value]) => value));
    json.level = Number(json.level);
    for (const input of Object.values(inputs)) input.ariaInvalid = null;
    controls.disabled = true;
    try {
      const headers = old ? {} : { "If-None-Match": "*" };
      await call(monitorPath(name), { method: "PUT", json, headers });
      onSaved(name);
    } catch (error) {
      controls.disabled = false;
      const title = `The monitor was not ${old ? "changed" : "made"}`;
      fill(notices, failure(title, new Error(inFormWords(error.message))));
      const culprit = inputs[optionAtFault(error)];
      if (culprit) culprit.ariaInvalid = "true";
      (culprit ?? submit).focus();
    }
  }

  const [query, ...others] = Object.entries(inputs).map(([option, input]) =>
    field(FIELDS[option][0], input),
  );
  const submit = h("button.primary", {}, old ? "Save" : "Make the monitor");
  const controls = h(
    "fieldset.stack",
    {},
    query,
    h("div.fields.narrow", {}, others),
    suggestions(inputs.timezone, Intl.supportedValuesOf("timeZone")),
    old && h("p.hint", {}, KEPT),
    h("div.row", {}, submit, onCancel && button("Cancel", onCancel)),
  );
  const title = old ? "Edit the monitor" : "New monitor";
  return h(
    "form.card.stack.writes",
    { onsubmit, "aria-label": title },
    h("h2", {}, title),
    controls,
    notices,
  );
}

function inputsFor(old) {
  const text = (option, attributes) =>
    h("input", {
      autocomplete: "off",
      spellcheck: "false",
      placeholder: FIELDS[option][1],
      value: old?.[option],
      ...attributes,
    });
  const filled = { required: true, pattern: ".*\\S.*" };
  const level = old?.level ?? 0.99;
  const levels = [...new Set([...LEVELS, level])].sort().map((p) => [p, format.level(p)]);
  return {
    query: text("query", { ...filled, class: "code" }),
    ...(!old && { name: text("name", { ...filled, maxlength: 100 }) }),
    step: text("step"),
    history: text("history"),
    level: select(levels, level),
    timezone: text("timezone"),
    delay: text("delay"),
  };
}

// The service names an option as in "Bad 'step':", or between backticks.
const OPTION = new RegExp(`(?:Bad '|\`)(${Object.keys(FIELDS).join("|")})['\`]`, "g");

const inFormWords = (message) => message.replace(OPTION, (_, option) => `“${FIELDS[option][0]}”`);

function optionAtFault({ message, status }) {
  const [named] = message.matchAll(OPTION);
  return named?.[1] ?? { 404: "name", 409: "name", 412: "name", 422: "query" }[status];
}
