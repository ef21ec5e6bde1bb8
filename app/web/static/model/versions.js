// A name's versions: which one is live, how they differ, and which does better on new rows.

import { fileFailure } from "../fit/reading.js";
import { call, modelPath } from "../lib/api.js";
import {
  button,
  failure,
  field,
  fill,
  h,
  loading,
  numeric,
  section,
  select,
  table,
  warnings,
} from "../lib/dom.js";
import { chooser, formWith } from "../lib/files.js";
import * as format from "../lib/format.js";
import { changesSince, usualBase } from "./changes.js";
import { errorCells } from "./list.js";

export const versionName = ({ version, live }) => `Version ${version}${live ? " (live)" : ""}`;

export const makeLive = ({ name, version }) =>
  call(`${modelPath(name)}/live`, { method: "PUT", json: { version } });

export function versionsPanel(state, versions, reload) {
  const { model, signal } = state;
  const [notices, errors] = [h("div.stack"), errorCells(versions, signal)];
  const goLive = (version) =>
    makeLive(version).then(reload, (error) =>
      fill(notices, failure("The version could not be made live", error)),
    );
  const rows = versions.map((each, i) => [
    each.id === model.id
      ? h("strong", {}, `Version ${each.version}`)
      : h("a", { href: state.addressOf(each.id) }, `Version ${each.version}`),
    each.live
      ? h("span.badge.good", {}, "live")
      : button("Make live", () => goLive(each), "small.writes"),
    errors[i],
    format.count(each.rows),
    each.parent_id ? "adding rows" : each.job_id ? "a fit" : "an import",
    format.moment(each.created_at),
  ]);
  const columns = [
    "Version",
    "Live",
    numeric("Typical error"),
    numeric("Rows"),
    "Made by",
    "Created",
  ];
  return [
    h(
      "p.soft",
      {},
      "Dashboards and programs that use the model's name get its live version. ",
      recentWords(model),
    ),
    notices,
    h("div.card.flush", {}, table("Versions", columns, rows)),
    versions.length > 1 && comparison(state, versions),
  ];
}

function recentWords({ recent, target_unit: unit }) {
  if (!recent) return null;
  const { rows, coverage, bias } = recent;
  return `Of the last ${format.plural(rows, "row")} scored or added, ${format.percent(coverage)} were in the 95% range, and predictions were ${format.amount(Math.abs(bias), unit)} too ${bias > 0 ? "high" : "low"} on average.`;
}

function comparison(state, versions) {
  const { model, signal } = state;
  const others = versions.filter(({ id }) => id !== model.id);
  const [changes, scores] = [h("div.stack"), h("div.stack")];
  const base = select(
    others.map((each) => [each.id, versionName(each)]),
    usualBase(model, versions).id,
    { onchange: show },
  );
  const chosen = () => others.find(({ id }) => id === base.value);

  function show() {
    fill(changes, changesSince(state, chosen()));
    fill(scores);
  }

  async function score(upload) {
    const models = Object.fromEntries(
      [chosen(), model].map(({ version, id }) => [`Version ${version}`, id]),
    );
    fill(scores, loading(`Scoring ${upload.file.name}`));
    try {
      const reply = await call("compare", {
        method: "POST",
        body: formWith(upload.file, { ...upload.options, models }),
        signal,
      });
      fill(
        scores,
        scoresTable(model, await reply.json()),
        warnings(JSON.parse(reply.headers.get("X-Warnings") ?? "[]")),
      );
    } catch (error) {
      fill(scores, fileFailure("The versions could not be compared", error, upload, score));
    }
  }

  show();
  const test = h(
    "div.row.divided",
    {},
    chooser("Compare on a file", (file) => score({ file, options: {} })),
    h("span.hint", {}, `The surest test: rows with ${model.target} that neither version has seen.`),
  );
  return section(
    `What version ${model.version} changed`,
    h("div.card.stack", {}, h("div.fields", {}, field("Since", base)), changes, test, scores),
  );
}

function scoresTable(model, [before, after]) {
  const { loss_change_lower: lower, loss_change_upper: upper } = after;
  const isClear = lower !== null && (upper < 0 || lower > 0);
  const change = format.percent(Math.abs(after.loss_change / before.loss));
  const verdict = isClear
    ? `${after.model} is ${upper < 0 ? "better" : "worse"} on these rows, with ${change} ${upper < 0 ? "less" : "more"} loss.`
    : `These rows cannot tell the two apart: a difference of ${change} in loss may be chance.`;
  const amount = (value) => format.amount(value, model.target_unit, before.mae);
  const rows = [before, after].map((each) => [
    each.model,
    format.readable(each.loss),
    amount(each.mae),
    amount(each.bias),
    format.percent(each.coverage),
  ]);
  return [
    h(`p.notice.${isClear ? (upper < 0 ? "good" : "bad") : "busy"}`, { role: "status" }, verdict),
    table(
      "Scores on the file",
      ["Version", ...["Loss", "Mean error", "Bias", "In the 95% range"].map(numeric)],
      rows,
    ),
  ];
}
