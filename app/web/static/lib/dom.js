// Every element is made here, from nodes and text. No string is ever parsed as HTML.

import { labelOf, reworded } from "./wording.js";

/** An element. `on...` attributes are listeners; false, null and undefined are left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isShown));
  return element;
}

const isShown = (value) => value !== false && value !== null && value !== undefined;

const MORE_ROWS = 500;
let fieldCount = 0;

export function field(label, control, ...more) {
  control.id ||= `field-${++fieldCount}`;
  return h("div.field", {}, h("label", { for: control.id, title: label }, label), control, more);
}

/** `options` are values, or [value, label] pairs. */
export function select(options, chosen, attributes = {}) {
  const items = options
    .map((option) => (Array.isArray(option) ? option : [option, option]))
    .map(([value, label]) =>
      h("option", { value: String(value), selected: value === chosen }, label),
    );
  return h("select", attributes, items);
}

/** The field of one of the service's options, under the label by which messages name it. */
export const optionField = (name, control, ...more) =>
  field(labelOf(name), forOption(name, control), ...more);

export function forOption(name, control) {
  control.dataset.option = name;
  return control;
}

export function checkbox(label, checked, onChange, attributes = {}) {
  const onchange = (event) => onChange(event.target.checked);
  return h(
    "label.check",
    {},
    h("input", { type: "checkbox", checked, onchange, ...attributes }),
    label,
  );
}

export function button(label, onclick, kind = "") {
  return h(kind ? `button.${kind}` : "button", { type: "button", onclick }, label);
}

/** `columns` are headings, or {label, numeric}. A wide table scrolls, by keyboard too. */
export function table(label, columns, rows) {
  const cell = (tag, content, index) =>
    h(columns[index].numeric ? `${tag}.numeric` : tag, { scope: tag === "th" && "col" }, content);
  const head = h(
    "tr",
    {},
    columns.map((column, i) => cell("th", column.label ?? column, i)),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((content, i) => cell("td", content, i)),
    ),
  );
  return h(
    "div.scroller",
    { role: "region", "aria-label": label, tabindex: 0 },
    h("table", {}, h("thead", {}, head), h("tbody", {}, body)),
  );
}

export const numeric = (label) => ({ label, numeric: true });

export const chips = (labels) =>
  h(
    "ul.chips",
    {},
    labels.filter(Boolean).map((label) => h("li", {}, label)),
  );

/** Offer `values` to a text field as it is typed into. Put the result anywhere near it. */
export function suggestions(input, values) {
  const list = h("datalist", { id: `list-${++fieldCount}` });
  for (const value of values) list.append(h("option", { value }));
  input.setAttribute("list", list.id);
  return list;
}

/** A few choices side by side. `options` are as for `select`. */
export function segments(label, options, chosen, onChoice) {
  const name = `segments-${++fieldCount}`;
  const segment = ([value, text]) => {
    const id = `segment-${label}-${value}`;
    const onchange = () => onChoice(value);
    return h(
      "label",
      {},
      h("input", { type: "radio", name, id, value, checked: value === chosen, onchange }),
      text,
    );
  };
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("fieldset", {}, h("legend", {}, label), h("div.segments", {}, pairs.map(segment)));
}

/** A row of figures. `entries` are [name, value, hint]. */
export function tiles(label, entries) {
  const tile = ([name, value, hint]) =>
    h("div", {}, h("dt", {}, name), h("dd.value", {}, value), h("dd.hint", {}, hint));
  return h("dl.card.figures", { "aria-label": label }, entries.filter(Boolean).map(tile));
}

/** A place that is filled with `build` of what `promise` gives, or with why it gave nothing. */
export function later(promise, title, build) {
  const place = h("div.later", {}, h("div.card", {}, loading("Loading")));
  promise.then(
    (found) => fill(place, build(found)),
    (error) => fill(place, error.name !== "AbortError" && failure(title, error)),
  );
  return place;
}

export const loading = (text) => h("p.loading", { role: "status" }, text);

export const section = (title, ...children) =>
  h("section.part.stack", { "aria-label": title, tabindex: -1 }, h("h2", {}, title), children);

/** Asks for something that is set up elsewhere on the page, such as the dialog for a key. */
export const request = (type, detail) => (event) =>
  event.target.dispatchEvent(new CustomEvent(type, { bubbles: true, detail }));

/** The service puts an option's name between backticks. Here it leads to that option's control. */
export function withCode(text) {
  const option = (name) =>
    labelOf(name)
      ? button(labelOf(name), request("option", name), "link.option")
      : h("code", {}, name);
  return reworded(text)
    .split(/`([a-z_]+)`/)
    .map((part, i) => (i % 2 ? option(part) : part));
}

export function failure(title, error, ...more) {
  return h(
    "div.notice.bad",
    { role: "alert" },
    h("strong", {}, title),
    h("p", {}, withCode(error.message)),
    error.status === 403 && button("Change the key", request("key"), "small.reads"),
    more,
  );
}

/** Stands in for controls that a read key may not use. */
export const readOnly = (what) =>
  h(
    "div.notice.caution.reads",
    {},
    h("p", {}, `A read key cannot ${what}.`),
    button("Change the key", request("key"), "small"),
  );

/** A table of many rows, shown a few at a time. `cells` makes a row from an item. */
export function longTable(label, columns, items, cells, first = 12) {
  const place = h("div.stack.tight");
  function show(count) {
    const rest = items.length - count;
    const more = rest > 0 && button(`Show ${Math.min(rest, MORE_ROWS)} more`, showMore, "quiet");
    function showMore() {
      show(count + MORE_ROWS)
        .querySelector("button.quiet, .scroller:only-child")
        .focus({ preventScroll: true });
    }
    return fill(place, table(label, columns, items.slice(0, count).map(cells)), more);
  }
  return show(first);
}

export function warnings(texts) {
  if (!texts.length) return null;
  const body =
    texts.length > 1
      ? h(
          "ul",
          {},
          texts.map((text) => h("li", {}, withCode(text))),
        )
      : h("p", {}, withCode(texts[0]));
  return h("div.notice.caution", { role: "status" }, body);
}

/**
 * A modal form. Resolves to the value of the button that closed it, or "" for Escape. It stays
 * open if `accepts`, which gets that value, resolves to false.
 */
export function ask(title, content, buttons, accepts = () => true) {
  const cancel = button("Cancel", () => dialog.close(""));
  const actions = h("div.row", {}, buttons, cancel);
  const form = h("form.stack", { onsubmit }, h("h2", {}, title), content, actions);
  const dialog = h("dialog", { "aria-label": title }, form);
  async function onsubmit(event) {
    event.preventDefault();
    const value = event.submitter?.value || "yes";
    if (await accepts(value)) dialog.close(value);
  }
  document.body.append(dialog);
  dialog.showModal();
  if (!form.querySelector("input")) cancel.focus();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}
