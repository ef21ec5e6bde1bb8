// Show a fit's progress, and go to the model when it is done.

import { callJson, modelPath, pause } from "../lib/api.js";
import { button, failure, fill, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isActive } from "../lists.js";

const POLL_SECONDS = 0.3;

/** By model id, the {file, options} that it was fitted to, for as long as the page stays loaded. */
export const uploads = new Map();

/** Resolves when the job has ended, or the user has gone elsewhere. The job then runs on. */
export async function followFit(submitted, container, signal, upload) {
  const panel = progressPanel(async () =>
    callJson(`jobs/${(await submitted).id}`, { method: "DELETE" }),
  );
  fill(container, panel.element).scrollIntoView({ block: "nearest" });
  panel.focus();
  try {
    const job = await ended(await submitted, panel, signal);
    if (upload && job.model_id) uploads.set(job.model_id, upload);
    if (signal.aborted) return;
    if (job.status === "succeeded") location.hash = `#/${modelPath(job.model_id)}`;
    else if (job.status === "failed")
      fill(container, failure("The fit failed", new Error(job.error)));
    else
      fill(
        container,
        h("p.notice.caution", { role: "status" }, "The fit was cancelled. No model was stored."),
      );
  } catch (error) {
    fill(
      container,
      failure(error.status === 401 ? "This service needs a key" : "The fit did not start", error),
    );
  }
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

function progressPanel(cancel) {
  const started = performance.now();
  const bar = h("progress", { value: 0, "aria-label": "Progress of the fit" });
  const [stage, clock] = [h("span", { role: "status" }, "Checking the table"), h("span.soft")];
  const notices = h("div.stack");
  const stop = button("Cancel", () =>
    cancel().catch((error) => fill(notices, failure("The fit could not be cancelled", error))),
  );
  const lines = h("div.stack.tight", {}, h("div.row.apart", {}, stage, clock), bar);
  const note = h("span.hint", {}, "You can leave this page. The fit goes on, under Jobs.");
  return {
    element: h("div.stack.divided", {}, lines, h("div.row", {}, stop, note), notices),
    focus: () => stop.focus(),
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
