// From an option that a message names to the control that sets it.

import { ask, h } from "./dom.js";
import { labelOf } from "./wording.js";

/** Of several controls, the one nearest to `origin`. */
export async function revealOption(name, origin) {
  const control = nearest(`[data-option="${name}"]`, origin);
  if (!control) {
    const where = `“${labelOf(name)}” is chosen when a model is fitted to a table.`;
    if (
      await ask("Fit the table again?", h("p.soft", {}, where), h("button.primary", {}, "New fit"))
    )
      location.hash = "#/";
    return;
  }
  const panel = control.closest("[role=tabpanel][hidden]");
  if (panel) document.querySelector(`[aria-controls="${panel.id}"]`).click();
  if (!control.isConnected) return revealOption(name, panel); // the tab was built anew
  const folded = control.closest("details");
  if (folded) folded.open = true;
  control.scrollIntoView({ block: "center" });
  (control.querySelector("input:enabled, select") ?? control).focus({ preventScroll: true });
}

function nearest(selector, origin) {
  for (let scope = origin; scope; scope = scope.parentElement) {
    const control = scope.querySelector(selector);
    if (control) return control;
  }
  return null;
}
