// Keep a view up to date for as long as it is open.

import { pause } from "./api.js";
import { failure, fill } from "./dom.js";

/** `show` gets `first`, then each result of `load` that differs. `seconds` gives the next wait. */
export async function keepFresh({ first, load, show, trouble, signal, seconds }) {
  let [latest, shown] = [first, null];
  while (!signal.aborted) {
    const state = JSON.stringify(latest);
    if (state !== shown) show(latest);
    shown = state;
    await pause(seconds(latest));
    if (document.hidden) continue;
    try {
      latest = await load();
      fill(trouble);
    } catch (error) {
      if (error.status === 401) throw error;
      fill(trouble, failure("This is out of date", error));
    }
  }
}
