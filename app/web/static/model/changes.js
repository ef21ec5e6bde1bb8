// What a version changed since another, and whether it is better.

import { LIKELIHOODS } from "../fit/options.js";
import { origins } from "../fit/progress.js";
import { callJson } from "../lib/api.js";
import { button, fill, h, later, table, withCode } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { boundWords, seasonWords } from "./decisions.js";

const ASPECTS = {
  Target: format.predicted,
  Rows: ({ rows }) => format.count(rows),
  Series: ({ series }) => series && format.count(series),
  Inputs: ({ features }) => features.join(", "),
  "Kind of model": ({ time }) => (time ? `a series along ${time}` : "a regression"),
  "Kind of values": ({ likelihood }) => LIKELIHOODS[likelihood]?.toLowerCase(),
  "Separate series": ({ by }) => by.join(", "),
  Seasons: seasonWords,
  "Time zone": ({ timezone }) => timezone,
  Holidays: ({ holidays }) => holidays,
  Scale: ({ transform }) => (transform === "none" ? "as it is" : transform),
  Bounds: boundWords,
  Exposure: ({ exposure }) => exposure,
  Weights: ({ weights }) => weights,
  Groups: ({ groups }) => groups,
  "Taken as missing": ({ missing_values: values }) => values.join(", "),
  "Rows with a gap": ({ on_missing: rule }) => (rule === "use" ? "used" : "left out"),
  "New categories": ({ on_unseen: rule }) => (rule === "use" ? "answered" : "refused"),
  Noise: ({ noise }) => noise,
  Signal: ({ signal }) => signal,
  Kernel: ({ kernel }) => format.kernel(kernel),
};

/** The version that it was made from, or else the live one, or the one before. */
export function usualBase(model, versions) {
  const others = versions.filter(({ id }) => id !== model.id);
  const since = origins.get(model.id)?.since ?? model.parent_id;
  const rules = [
    ({ id }) => id === since,
    ({ live }) => live,
    ({ version }) => version < model.version,
  ];
  return rules.map((rule) => others.find(rule)).find(Boolean) ?? others.at(-1);
}

const differences = (before, after) =>
  Object.entries(ASPECTS)
    .map(([name, words]) => [name, words(before) || "none", words(after) || "none"])
    .filter(([, was, is]) => was !== is);

const judged = (state, before) =>
  callJson(state.path("changes"), { query: { since: before.id }, signal: state.signal });

/** The service speaks of a new version and the live one, whichever two it compares. */
const verdictWords = (text, before, after) =>
  withCode(
    text
      .replace(/\b[Tt]he new version/g, `Version ${after.version}`)
      .replace(/\bthe live (one|version)/g, `version ${before.version}`),
  );

export function changesSince(state, before) {
  const { model } = state;
  const rows = differences(before, model).map((row) =>
    row.map((text) => h("span.prose", {}, text)),
  );
  const verdict = ({ verdict: text, is_no_worse: isNoWorse, added, dropped }) => [
    h(
      `p.notice.${isNoWorse ? "good" : "caution"}`,
      { role: "status" },
      verdictWords(text, before, model),
    ),
    added + dropped > 0 &&
      h(
        "p.soft",
        {},
        `It has ${format.plural(added, "row")} that version ${before.version} lacks, and lacks ${format.count(dropped)} of that one's. A corrected row counts as both.`,
      ),
  ];
  return [
    later(judged(state, before), "The versions could not be compared", verdict),
    rows.length
      ? table(
          "What changed",
          ["What changed", `Version ${before.version}`, `Version ${model.version}`],
          rows,
        )
      : h("p.soft", {}, "The same choices, and as many rows."),
  ];
}

/** Greets a version that was just made on this page, once. */
export function arrival(state, versions, showVersions) {
  const { model } = state;
  const origin = origins.get(model.id);
  const before = versions.find(({ id }) => id === origin?.since);
  if (!before || origin.isGreeted) return null;
  origin.isGreeted = true;
  const changed = differences(before, model).map(
    ([name, was, is]) => `${name}: ${is} (was ${was})`,
  );
  const verdict = h("p", {}, `Comparing it with version ${before.version}…`);
  const notice = h(
    "section.notice.busy",
    { "aria-label": "The new version" },
    h("strong", {}, `Version ${model.version} is ${model.live ? "live" : "stored, but not live"}`),
    changed.length > 0 && h("p", {}, `${changed.join(". ")}.`),
    verdict,
    h(
      "div.row",
      {},
      button("Compare and choose", showVersions, "small"),
      button("Close", () => notice.remove(), "small.quiet"),
    ),
  );
  judged(state, before).then(
    (found) => {
      fill(verdict, verdictWords(found.verdict, before, model));
      if (found.is_no_worse === false) notice.classList.replace("busy", "caution");
    },
    (error) => fill(verdict, withCode(error.message)),
  );
  return notice;
}
