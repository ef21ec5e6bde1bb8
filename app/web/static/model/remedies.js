// Why an answer could not be given, with the control that undoes the cause and nothing else.

import { fileFailure } from "../fit/reading.js";
import { button, failure } from "../lib/dom.js";

export const CHART_OPTIONS = ["along", "from", "to", "points", "level", "known_noise_sd"];

export function stateFailure(state, title, error, retry) {
  const { message, column, status } = error;
  const offer = (label, action) => failure(title, error, button(label, action, "small"));
  const clearing = (label, ...names) => offer(label, () => state.clear(names));
  if (status !== 422) return offer("Try again", retry);

  const [, named = ""] = message.match(/^(?:Bad )?'(.*?)'/) ?? [];
  if (["from", "to"].includes(named) || message.includes("between these times"))
    return clearing("Reset the chart", ...CHART_OPTIONS);
  if (named.startsWith("at.") && state.held(column))
    return clearing(`Clear ${column}`, `at.${column}`);
  if (state.get(named))
    return clearing(named === "horizon" ? "Use the usual horizon" : "Clear it", named);
  if (/horizon/.test(message) && state.get("horizon"))
    return clearing("Use the usual horizon", "horizon");
  if (state.get("plan") && (named || !state.planFile))
    return clearing("Remove the plan's dates", "plan");
  if (state.planFile) return fileFailure(title, error, state.planFile, state.usePlanFile);
  return offer("Start afresh", () => state.reset());
}
