// Tabs whose panels are built when first opened.

import { fill, h } from "./dom.js";

const MOVES = { ArrowLeft: -1, ArrowRight: 1 };

/**
 * `panels` are [name, label, build, ownState]. One is built anew if `state()` or `ownState()` has
 * changed since it was last in view.
 */
export function tabs(panels, { first, state, onOpen }) {
  const names = panels.map(([name]) => name);
  const entries = panels.map(([name, label, build, ownState]) => ({
    name,
    build,
    stamp: () => state() + ownState?.(),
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
    if (current) stamps.set(current, entries[names.indexOf(current)].stamp());
    current = wanted;
    for (const { name, tab, panel, build, stamp } of entries) {
      tab.ariaSelected = String(name === wanted);
      tab.tabIndex = name === wanted ? 0 : -1;
      panel.hidden = name !== wanted;
      if (name === wanted && stamps.get(name) !== stamp()) fill(panel, build());
    }
    onOpen(wanted);
  }

  function onkeydown({ key }) {
    if (!(key in MOVES)) return;
    const { name, tab } = entries.at((names.indexOf(current) + MOVES[key]) % names.length);
    open(name);
    tab.focus();
  }

  open(names.includes(first) ? first : names[0]);
  const list = h(
    "div.tabs",
    { role: "tablist", onkeydown },
    entries.map(({ tab }) => tab),
  );
  return { element: [list, entries.map(({ panel }) => panel)], open };
}
