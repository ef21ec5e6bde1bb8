// The list of jobs, and what lists share.

import { call, callJson, modelPath } from "./lib/api.js";
import { button, failure, fill, h, numeric, table, withCode } from "./lib/dom.js";
import * as format from "./lib/format.js";
import { keepFresh } from "./lib/refresh.js";

const PAGE = 25;
const TONES = { succeeded: ".good", failed: ".bad", running: ".busy", queued: ".busy" };

export const isActive = (job) => job.status === "queued" || job.status === "running";

export async function jobsView({ root, signal, query, setTitle }) {
  setTitle("Jobs");
  const load = () => callJson("jobs", { query: paging(query), signal });
  const [list, notices, trouble] = [h("div.stack"), h("div.stack"), h("div.stack")];

  function show(page) {
    const focused = [...list.querySelectorAll("[id]")].find(
      (item) => item === document.activeElement,
    );
    const none = empty("No jobs yet", "Each fit and update runs as a job, and is listed here.");
    fill(list, page.total ? jobsTable(page.items, cancel) : none, pager("jobs", page));
    if (focused) document.getElementById(focused.id)?.focus({ preventScroll: true });
  }

  async function cancel(job) {
    try {
      await call(`jobs/${job.id}`, { method: "DELETE" });
      fill(notices);
      show(await load());
    } catch (error) {
      fill(notices, failure("The job could not be cancelled", error));
    }
  }

  const first = await load();
  fill(root, h("h1", {}, "Jobs"), notices, trouble, list);
  const seconds = (page) => (page.items.some(isActive) ? 0.7 : 4);
  await keepFresh({ first, load, show, trouble, signal, seconds });
}

function jobsTable(jobs, cancel) {
  const rows = jobs.map((job) => [
    job.name ?? h("span.soft", {}, "Unnamed"),
    h(`span.badge${TONES[job.status] ?? ""}`, {}, job.status),
    outcome(job, cancel),
    job.kind,
    format.moment(job.created_at),
    job.started_at && job.finished_at
      ? format.duration((Date.parse(job.finished_at) - Date.parse(job.started_at)) / 1000)
      : "–",
  ]);
  const columns = ["Name", "Status", "Outcome", "Kind", "Submitted", numeric("Took")];
  return h("div.card.flush", {}, table("Jobs", columns, rows));
}

function outcome(job, cancel) {
  if (job.model_id)
    return h("a", { id: job.id, href: `#/${modelPath(job.model_id)}` }, "Open the model");
  if (!isActive(job)) return h("span.prose.soft", {}, withCode(job.error ?? "–"));
  const stop = Object.assign(
    button("Cancel", () => cancel(job), "small.writes"),
    { id: job.id },
  );
  const bar = h("progress", {
    value: job.progress.fraction,
    "aria-label": job.progress.stage || "Queued",
  });
  return h("div.job", { title: job.progress.stage }, bar, stop);
}

export const paging = (query) => ({ limit: PAGE, offset: query.get("offset") ?? 0 });

export function pager(section, { total, offset, items }, more = {}) {
  if (total <= PAGE && !offset) return null;
  const link = (text, to) =>
    h(
      "a.button",
      { href: `#/${section}?${new URLSearchParams({ ...more, offset: Math.max(to, 0) })}` },
      text,
    );
  return h(
    "nav.row",
    { "aria-label": "Pages" },
    offset > 0 && link("Newer", Math.min(offset, total) - PAGE),
    offset + PAGE < total && link("Older", offset + PAGE),
    items.length > 0 &&
      h("span.hint", {}, `${offset + 1} to ${offset + items.length} of ${format.count(total)}`),
  );
}

export function empty(title, text) {
  const start = h("a.button.primary", { href: "#/" }, "Fit a model");
  return h("div.card.empty", {}, h("h2", {}, title), h("p.soft", {}, text), start);
}
