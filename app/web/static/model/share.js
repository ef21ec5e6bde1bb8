// Snippets that take the model elsewhere: curl, the feed's address, an iframe.

import { address, modelPath } from "../lib/api.js";
import { field, fill, h } from "../lib/dom.js";
import { copy } from "../lib/files.js";
import { usesKeys } from "../lib/key.js";
import { forecastOptions } from "../series/overview.js";
import { feedOptions } from "./explorer.js";

const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;
// An address is percent-encoded already, so & is all that HTML could misread.
const forAttribute = (url) => url.replaceAll("&", "&amp;");

/** The key that the page itself uses is never put into a snippet. */
export function sharePanel(view, reference) {
  const { model, row } = view;
  const isSeries = model.kind === "series";
  const curl = snippet("curl command", "Predicts the values in the form.");
  const feed = snippet(
    isSeries ? "forecast URL" : "feed URL",
    "The chart's rows, for Grafana or Power Query. Add format=csv for a spreadsheet.",
  );
  const frame = snippet("iframe snippet", "The chart alone, for any web page.");
  const readKey = h("input", { placeholder: "READ_KEY", autocomplete: "off", oninput: showLinks });
  const horizon = view.horizon ? [["horizon", view.horizon]] : [];
  const options = isSeries
    ? [...new Map([...horizon, ...forecastOptions(view)])]
    : feedOptions(view);

  function showLinks() {
    const query = usesKeys()
      ? [...options, ["key", readKey.value.trim() || readKey.placeholder]]
      : options;
    feed.show(address(`${modelPath(reference)}/${isSeries ? "forecast" : "predict"}`, query));
    const source = forAttribute(address("embed", [["model", reference], ...query]));
    frame.show(
      `<iframe src="${source}" title="hetgp chart" width="800" height="450" style="border: 0"></iframe>`,
    );
  }

  const lines = [
    `curl ${forShell(address("predict"))}`,
    usesKeys() && '-H "Authorization: Bearer $HETGP_KEY"',
    "-H 'Content-Type: application/json'",
    `-d ${forShell(JSON.stringify({ model: reference, data: [row] }))}`,
  ];
  curl.show(lines.filter(Boolean).join(" \\\n  "));

  const keyField = usesKeys() && [
    h("div.fields", {}, field("Read key for the links", readKey)),
    h(
      "p.hint",
      {},
      "Anyone with a link gets its key, which reads every model. Only a read key works there.",
    ),
  ];
  const scope =
    reference === model.name
      ? "These go by the model's name, so they follow its newest version."
      : "These stay with this version.";
  const card = h("div.card.stack", {}, keyField, curl.element, feed.element, frame.element);
  showLinks();
  return [h("p.soft", {}, scope), card];
}

function snippet(name, hint) {
  const text = h("pre");
  const said = h("span", { "aria-live": "polite" }, "Copy");
  async function onclick() {
    fill(said, (await copy(text)) ? "Copied" : "Press Ctrl+C");
    setTimeout(() => fill(said, "Copy"), 2000);
  }
  const action = h(
    "button.small",
    { type: "button", "aria-label": `Copy the ${name}`, onclick },
    said,
  );
  const title = h("div", {}, h("h3", {}, `The ${name}`), h("p.hint", {}, hint));
  return {
    element: h("div.stack.tight", {}, h("div.snippet-head", {}, title, action), text),
    show: (content) => fill(text, content),
  };
}
