// The control for one value of an input, and how what is typed there is read.

import { valueText } from "../charts/bands.js";
import { field, fill, forOption, h, select, suggestions } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { plainNumber, readNumber, typedNumber } from "../lib/numbers.js";
import * as time from "../lib/time.js";

const MAX_LISTED = 50; // more categories than this are typed, with suggestions
const SLIDER_STEPS = 200;
const PAUSE_MS = 500;
const AMOUNT = { type: "number", categories: [] };

const isNumeric = (text) => text !== null && text.trim() !== "" && Number.isFinite(Number(text));

/** As an address has it, or null. What is no plain number, such as 12%, is the service's to read. */
export function valueOf(input, typed, decimal) {
  const text = input.type === "category" ? typed : typed.trim();
  if (!text) return null;
  if (input.type === "timestamp") return time.untyped(text, input.timezone);
  return input.type === "number" ? String(readNumber(text, decimal) ?? text) : text;
}

/** The reverse. */
export function textOf(input, value, decimal) {
  if (value === null) return "";
  if (input.type === "number")
    return isNumeric(value) ? typedNumber(Number(value), decimal) : value;
  if (input.type !== "timestamp" || !/^\d{4}-\d\d-\d\dT/.test(value)) return value;
  return /Z$/.test(value)
    ? valueText(input, value)
    : value.replace("T", " ").replace(/( 00:00)?:00$/, "");
}

/** A list or a text field. `blank` is the text for no value. */
export function valueControl(input, blank) {
  const levels = input.type === "boolean" ? ["false", "true"] : input.categories;
  if (levels.length && levels.length <= MAX_LISTED) return select([["", blank], ...levels]);
  return h("input", { placeholder: blank, autocomplete: "off" });
}

export const suggestionsFor = (input, control) =>
  input.categories.length > MAX_LISTED && suggestions(control, input.categories);

/** A field that is one option of the state. Below it stands how a typed number was understood. */
export function stateField(
  state,
  option,
  label,
  { input = AMOUNT, blank = "", usually, withSlider, isPrompt = true } = {},
) {
  const { decimal } = state.defaults;
  const [control, said] = [forOption(option, valueControl(input, blank)), h("span.hint.said")];
  const typed = () => valueOf(input, control.value, decimal);
  const slider = withSlider && input.type === "number" ? sliderFor(input, control, decimal) : null;
  const element = field(label, control, suggestionsFor(input, control), slider, said);
  const say = (text) => fill(said, text ?? usually).classList.toggle("understood", Boolean(text));
  const sayNumber = () =>
    say(
      input.type === "number" && isNumeric(typed())
        ? `Read as ${plainNumber(Number(typed()), decimal)}`
        : null,
    );
  let pause;
  function commit() {
    clearTimeout(pause);
    state.set({ [option]: typed() });
  }
  control.addEventListener("change", commit);
  control.addEventListener("input", () => {
    sayNumber();
    clearTimeout(pause);
    // Half of a time or a name is an error, but a number can be answered as it is typed.
    if (isPrompt && input.type === "number" && isNumeric(typed()))
      pause = setTimeout(commit, PAUSE_MS);
  });
  state.watch(
    element,
    () => state.get(option),
    () => {
      const value = state.get(option);
      if (typed() !== value) control.value = textOf(input, value, decimal);
      if (slider)
        slider.value =
          (SLIDER_STEPS * ((value ?? input.typical) - input.low)) / (input.high - input.low) || 0;
      slider?.classList.toggle("unset", value === null);
      sayNumber();
    },
  );
  return { element, control, say };
}

/** `understood` takes the value that the service went by. */
export function inputField(state, input, blank, withSlider = false) {
  const { decimal } = state.defaults;
  const unit = input.type === "timestamp" ? time.zoneName(input.timezone) : input.unit;
  const short = (value) =>
    plainNumber(Number(format.number(value, input.high - input.low)), decimal);
  const usually =
    input.type === "number" && input.low !== null
      ? `${short(input.low)} to ${short(input.high)}`
      : null;
  const label = format.withUnit(input.name, unit);
  const { element, control, say } = stateField(state, `at.${input.name}`, label, {
    input,
    blank,
    usually,
    withSlider,
  });

  function understood(value) {
    if (value === null) return;
    if (state.held(input.name) === null) {
      if (state.isSeries && input !== state.axis) return;
      const text = input.type === "number" ? short(value) : valueText(input, value);
      if (control.options) control.options[0].text = `as usual: ${text}`;
      else control.placeholder = text;
    } else if (valueOf(input, control.value, decimal) === state.held(input.name)) {
      if (input.type === "number") say(`Read as ${plainNumber(value, decimal)}`);
      if (input.type === "timestamp")
        say(
          time.spoken(
            time.secondsOf(value),
            input.timezone,
            /:/.test(valueText(input, value)) ? 60 : time.DAY,
          ),
        );
    }
  }
  return { element, understood };
}

function sliderFor(input, control, decimal) {
  const span = input.high - input.low;
  const slider = h("input", {
    type: "range",
    max: SLIDER_STEPS,
    "aria-label": `Slide ${input.name}`,
    oninput() {
      const value = format.number(input.low + (span * slider.value) / SLIDER_STEPS, span);
      slider.ariaValueText = control.value = typedNumber(Number(value), decimal);
    },
    onchange: () => control.dispatchEvent(new Event("change")),
  });
  return slider;
}

export function levelField(state) {
  const levels = [...new Set(["0.8", "0.9", "0.95", "0.99", String(state.level)])].sort();
  const onchange = (event) => state.set({ level: event.target.value });
  const control = select(
    levels.map((p) => [p, format.level(p)]),
    null,
    { onchange },
  );
  return field(
    "Outer band",
    state.watch(
      control,
      () => state.level,
      () => (control.value = state.level),
    ),
  );
}
