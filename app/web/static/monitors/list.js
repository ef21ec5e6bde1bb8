// The list of monitors, and the form that makes one.

import { callJson } from "../lib/api.js";
import { failure, field, fill, h, numeric, select, table } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { keepFresh } from "../lib/refresh.js";
import { pager, paging } from "../lists.js";

const STATES = {
  starting: ["busy", "learning"],
  ok: ["good", "up to date"],
  stale: ["caution", "stale"],
  failed: ["bad", "failed"],
};
const LEVELS = ["0.95", "0.99", "0.999"];
const REFRESH_SECONDS = 10;

export const monitorPath = (name) => `monitors/${encodeURIComponent(name)}`;

export function stateBadge({ state }) {
  const [tone, text] = STATES[state] ?? ["caution", state];
  return h(`span.badge.${tone}`, {}, text);
}

export async function monitorsView({ root, signal, query, setTitle }) {
  setTitle("Monitors");
  const load = () => callJson("monitors", { query: paging(query), signal });
  const first = await load();
  const [list, trouble] = [h("div.stack"), h("div.stack")];
  const pitch =
    "A monitor learns what is usual for a Prometheus query, keeps a band around it, and flags what falls outside.";
  fill(
    root,
    h("header", {}, h("h1", {}, "Monitors"), h("p.soft", {}, pitch)),
    trouble,
    list,
    newMonitor(),
  );
  const show = (page) =>
    fill(list, page.total > 0 && monitorsTable(page.items), pager("monitors", page));
  await keepFresh({ first, load, show, trouble, signal, seconds: () => REFRESH_SECONDS });
}

function monitorsTable(monitors) {
  const rows = monitors.map((monitor) => [
    h("a", { href: `#/${monitorPath(monitor.name)}` }, monitor.name),
    stateBadge(monitor),
    monitor.anomalous
      ? h("span.badge.bad", {}, `${format.count(monitor.anomalous)} now`)
      : "None now",
    h("code", { title: monitor.query }, monitor.query),
    format.count(monitor.series),
    monitor.read_until ? format.moment(monitor.read_until) : "–",
  ]);
  return h(
    "div.card.flush",
    {},
    table(
      "Monitors",
      ["Monitor", "State", "Anomalies", "Query", numeric("Series"), "Read until"],
      rows,
    ),
  );
}

function newMonitor() {
  const text = (attributes) =>
    h("input", { autocomplete: "off", spellcheck: "false", ...attributes });
  const name = text({ required: true, maxlength: 100, placeholder: "requests" });
  const given = {
    query: text({
      required: true,
      class: "code",
      placeholder: "sum by (host) (rate(requests_total[5m]))",
    }),
    step: text({ placeholder: "5m" }),
    history: text({ placeholder: "28d" }),
    timezone: text({ placeholder: "UTC" }),
  };
  const level = select(
    LEVELS.map((p) => [p, format.level(p)]),
    "0.99",
  );
  const notices = h("div.stack");

  async function onsubmit(event) {
    event.preventDefault();
    const typed = Object.entries(given).map(([option, input]) => [option, input.value.trim()]);
    const json = {
      ...Object.fromEntries(typed.filter(([, value]) => value)),
      level: Number(level.value),
    };
    const path = monitorPath(name.value.trim());
    controls.disabled = true;
    try {
      // A PUT would replace it without a word.
      if (
        await callJson(path).then(
          () => true,
          () => false,
        )
      )
        throw new Error("A monitor has this name already. Choose another.");
      await callJson(path, { method: "PUT", json });
      location.hash = `#/${path}`;
    } catch (error) {
      fill(notices, failure("The monitor was not made", error));
    }
    controls.disabled = false;
  }

  const controls = h(
    "fieldset.stack",
    {},
    field("PromQL query", given.query),
    h(
      "div.fields",
      {},
      field("Name", name),
      field("A point every", given.step),
      field("History to learn from", given.history),
      field("Band", level),
      field("Time zone", given.timezone),
    ),
    h("div.row", {}, h("button.primary", {}, "Make the monitor")),
  );
  return h(
    "form.card.stack",
    { onsubmit, "aria-label": "New monitor" },
    h("h2", {}, "New monitor"),
    controls,
    notices,
  );
}
