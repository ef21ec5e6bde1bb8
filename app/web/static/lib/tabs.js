// Tabs whose panels are built when first opened.

import { fill, h } from "./dom.js";

const MOVES = { ArrowLeft: -1, ArrowRight: 1 };

/**
 * Fills `container`. `panels` are [name, label, build]. One is built anew if `state()` has changed since it was last
 * in view.
 */
export function tabs(container, panels, { first, state, onOpen }) {
  const names = panels.map(([name]) => name);
  const entries = panels.map(([name, label, build]) => ({
    name,
    build,
    tab: h(
      "button",
      { type: "button", role: "tab", "aria-controls": `panel-${name}`, onclick: () => open(name) },
      label,
    ),
    panel: h("div.stack", { role: "tabpanel", id: `panel-${name}`, "aria-label": label }),
  }));
  const stamps = new Map();
  let current;

  function open(wanted) {
    if (current) stamps.set(current, state());
    current = wanted;
    for (const { name, tab, panel, build } of entries) {
      tab.ariaSelected = String(name === wanted);
      tab.tabIndex = name === wanted ? 0 : -1;
      panel.hidden = name !== wanted;
      if (name === wanted && stamps.get(name) !== state()) fill(panel, build());
    }
    onOpen(wanted);
  }

  function onkeydown({ key }) {
    if (!(key in MOVES)) return;
    const { name, tab } = entries.at((names.indexOf(current) + MOVES[key]) % names.length);
    open(name);
    tab.focus();
  }

  const list = h(
    "div.tabs",
    { role: "tablist", onkeydown },
    entries.map(({ tab }) => tab),
  );
  fill(
    container,
    list,
    entries.map(({ panel }) => panel),
  );
  open(names.includes(first) ? first : names[0]);
  return { open };
}
