// Snippets that take the model elsewhere: curl, the feed's address, an iframe.

import { address, modelPath } from "../lib/api.js";
import { field, fill, h, later } from "../lib/dom.js";
import { copy } from "../lib/files.js";
import { usesKeys } from "../lib/key.js";
import { curveOptions } from "./explorer.js";

const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;
// An address is percent-encoded already, so & is all that HTML could misread.
const forAttribute = (url) => url.replaceAll("&", "&amp;");

/** The key that the page itself uses is never put into a snippet. */
export function sharePanel(state) {
  const answer = state.send("answer", state.rowOptions, state.signal).then((reply) => reply.json());
  return later(answer, "There is nothing to share until the form is mended", ({ inputs }) =>
    snippets(state, rowOf(state, inputs)),
  );
}

/** The row that the form stands for. A category that the fit never saw comes back as null. */
function rowOf({ model, held, get }, inputs) {
  const exposure = model.exposure ? [[model.exposure, Number(get("exposure") ?? 1)]] : [];
  return Object.fromEntries([
    ...Object.entries(inputs).map(([name, value]) => [name, value ?? held(name)]),
    ...exposure,
  ]);
}

function snippets(state, row) {
  const { model, isSeries } = state;
  // Links to the live version go by name, so that they follow later fits.
  const reference = model.name ? model.name + (model.live ? "" : `@${model.version}`) : model.id;
  const options = isSeries ? state.forecastOptions : curveOptions(state);
  const hasBlanks =
    !isSeries &&
    options.filter(([name]) => name.startsWith("at.")).length < model.features.length - 1;
  const caveats = [
    hasBlanks && "Unlike the chart, it holds the inputs that you left blank at their medians.",
    (state.get("plan") || state.planFile) && "It leaves out the plan's dates.",
  ];
  const curl = snippet("curl command", "Predicts the values in the form.");
  const feed = snippet(
    isSeries ? "forecast URL" : "feed URL",
    ["The chart's rows, for Grafana or Power Query. Add format=csv for a spreadsheet.", ...caveats]
      .filter(Boolean)
      .join(" "),
  );
  const frame = snippet(
    "iframe snippet",
    `The chart alone, for any web page.${state.planFile ? " It leaves out the plan's file." : ""}`,
  );
  const readKey = h("input", { placeholder: "READ_KEY", autocomplete: "off", oninput: showLinks });

  function showLinks() {
    const query = usesKeys()
      ? [...options, ["key", readKey.value.trim() || readKey.placeholder]]
      : options;
    feed.show(
      address(
        `${modelPath(reference)}/${isSeries ? "forecast" : "predict"}`,
        query.filter(([name]) => name !== "plan"),
      ),
    );
    const source = forAttribute(
      address("embed", [
        ["model", reference],
        ...query,
        ...(hasBlanks ? [["others", "free"]] : []),
      ]),
    );
    frame.show(
      `<iframe src="${source}" title="hetgp chart" width="800" height="450" style="border: 0; max-width: 100%"></iframe>`,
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
      ? "These go by the model's name, so they follow its live version."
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
