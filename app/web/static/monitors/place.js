// Redraw a part of a screen under the reader's eyes.

import { fill, h } from "../lib/dom.js";

/** Like `fill`, but what has not changed is left alone, and the focus stays on the same id. */
export function refill(element, ...children) {
  const fresh = [...h("div", {}, children).childNodes];
  const shown = element.childNodes;
  if (fresh.length === shown.length && fresh.every((node, i) => node.isEqualNode(shown[i]))) return;
  const focused = element.contains(document.activeElement) && document.activeElement.id;
  fill(element, fresh);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

export const withId = (id, element) => Object.assign(element, { id });

/** Links to the pages before and after this one. */
export function pager(path, { total, offset, limit, items }, note) {
  if (total <= limit && !offset) return null;
  const link = (text, to) =>
    h("a.button", { id: `page-${text}`, href: `#/${path}?offset=${Math.max(to, 0)}` }, text);
  const range = `${offset + 1} to ${offset + items.length} of ${total.toLocaleString("en-US")}.`;
  return h(
    "nav.row",
    { "aria-label": "Pages" },
    offset > 0 && link("Previous", Math.min(offset, total) - limit),
    offset + limit < total && link("Next", offset + limit),
    items.length > 0 && h("span.hint", {}, `${range} ${note}`),
  );
}
