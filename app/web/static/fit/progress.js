// Show a job's progress, and go to its model when it is done.

import { callJson, modelPath, pause } from "../lib/api.js";
import { button, failure, fill, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isActive } from "../lists.js";

const POLL_SECONDS = 0.3;

/**
 * By model id, how it was made, for as long as the page stays loaded: the `job`, the `upload` that
 * holds all its rows, and the version that it is to be compared with, `since`.
 */
export const origins = new Map();

/** Goes to the model that the job makes, at the address that `addressOf` gives for its id. */
export async function followFit(submitted, container, signal, more = {}) {
  const { upload, since, refused, addressOf = (id) => `#/${modelPath(id)}` } = more;
  const job = await followJob(submitted, container, signal, { refused });
  if (!job) return;
  origins.set(job.model_id, { job, upload, since });
  location.hash = addressOf(job.model_id);
}

/**
 * Resolves to the job if it succeeds while the user is still here. Otherwise the job runs on.
 * `refused` makes the notice of a request that was not taken.
 */
export async function followJob(submitted, container, signal, { noun = "fit", refused } = {}) {
  const panel = progressPanel(noun, async () =>
    callJson(`jobs/${(await submitted).id}`, { method: "DELETE" }),
  );
  fill(container, panel.element).scrollIntoView({ block: "nearest" });
  // Not Cancel itself, or a second Enter would press it.
  panel.element.focus({ preventScroll: true });
  try {
    const job = await ended(await submitted, panel, signal);
    if (signal.aborted) return null;
    if (job.status === "succeeded") return job;
    const cancelled = h(
      "p.notice.caution",
      { role: "status" },
      `The ${noun} was cancelled. Nothing was stored.`,
    );
    fill(
      container,
      job.status === "failed" ? failure(`The ${noun} failed`, new Error(job.error)) : cancelled,
    );
  } catch (error) {
    const title = error.status === 401 ? "This service needs a key" : `The ${noun} did not start`;
    fill(container, (refused ?? failure)(title, error));
  }
  container.scrollIntoView({ block: "nearest" });
  return null;
}

async function ended(job, panel, signal) {
  const hasWorkers = callJson("ready").then(
    ({ workers }) => workers > 0,
    () => true,
  );
  while (isActive(job) && !signal.aborted) {
    const waiting = (await hasWorkers) ? "waiting for its turn" : "waiting: no worker is running";
    panel.show(
      job.status === "queued" ? waiting : job.progress.stage || "starting",
      job.progress.fraction,
    );
    try {
      job = await callJson(`jobs/${job.id}`, { query: { wait: POLL_SECONDS }, signal });
    } catch (error) {
      if (error.status >= 400 && error.status < 500) throw error;
      // A job outlives a restart of the service, so keep asking.
      panel.show("the service is not answering; trying again", job.progress.fraction);
      await pause(2);
    }
  }
  return job;
}

function progressPanel(noun, cancel) {
  const started = performance.now();
  const bar = h("progress", { value: 0, "aria-label": `Progress of the ${noun}` });
  const [stage, clock] = [h("span", { role: "status" }, "Checking the table"), h("span.soft")];
  const notices = h("div.stack");
  const stop = button("Cancel", () =>
    cancel().catch((error) => fill(notices, failure(`The ${noun} could not be cancelled`, error))),
  );
  const lines = h("div.stack.tight", {}, h("div.row.apart", {}, stage, clock), bar);
  const note = h("span.hint", {}, `You can leave this page. The ${noun} goes on, under Jobs.`);
  return {
    element: h("div.stack.divided", { tabindex: -1 }, lines, h("div.row", {}, stop, note), notices),
    show(text, fraction) {
      if (stage.textContent !== format.capitalised(text)) fill(stage, format.capitalised(text));
      fill(
        clock,
        `${format.percent(fraction, 0)} · ${format.duration((performance.now() - started) / 1000)}`,
      );
      bar.value = fraction;
    },
  };
}
