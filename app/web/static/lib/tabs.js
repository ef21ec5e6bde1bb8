// Tabs whose panels are built when first opened.

import { fill, h } from "./dom.js";

const MOVES = { ArrowLeft: -1, ArrowRight: 1 };

/** `panels` are [name, label, build, {isFresh}]. A fresh one is built anew each time. */
export function tabs(panels, first, onOpen) {
  const names = panels.map(([name]) => name);
  const entries = panels.map(([name, label, build, { isFresh } = {}]) => ({
    name,
    build,
    isFresh,
    tab: h(
      "button",
      { type: "button", role: "tab", "aria-controls": `panel-${name}`, onclick: () => open(name) },
      label,
    ),
    panel: h("div.stack", { role: "tabpanel", id: `panel-${name}`, "aria-label": label }),
  }));
  let current;

  function open(wanted) {
    current = wanted;
    for (const { name, tab, panel, build, isFresh } of entries) {
      tab.ariaSelected = String(name === wanted);
      tab.tabIndex = name === wanted ? 0 : -1;
      panel.hidden = name !== wanted;
      if (name === wanted && (isFresh || !panel.firstChild)) fill(panel, build());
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
