// A chart with its caption, and the shapes that several charts share.

import { fill, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { draw, faded } from "./plot.js";

export const SHADE = 0.17; // of each band; nested ones add up

/** `size` is a class of the plot. `show` takes a function from colours to {traces, layout}. */
export function figure(title, aside, size = "") {
  const [heading, beside, note] = [h("h3"), h("div.hint"), h("p.hint")];
  const plot = h(size ? `div.plot.${size}` : "div.plot", { role: "img" });
  function caption(text, more) {
    fill(heading, text);
    fill(beside, more);
    plot.setAttribute("aria-label", `Chart: ${text}`);
  }
  caption(title, aside);
  const element = h("figure", {}, h("figcaption", {}, heading, beside), plot, note);
  return { element, plot, note, caption, show: (build) => draw(plot, build) };
}

/** A figure in a card of its own, drawn once it is on the page. */
export function chartCard(title, aside, build, size) {
  const { element, show, note } = figure(title, aside, size);
  element.classList.add("card");
  show(build).catch((error) => fill(note, error.message));
  return element;
}

/** `items` are [class, text] pairs. */
export const legend = (items) =>
  h(
    "ul.legend",
    {},
    items.filter(Boolean).map(([kind, text, style]) => h(`li.${kind}`, { style }, text)),
  );

export const bandItems = (bands) =>
  bands
    .map(({ level }, i) => ["band", format.level(level), `--shade: ${1 - (1 - SHADE) ** (i + 1)}`])
    .reverse();

/** A filled band, broken wherever an end is null. */
export function ribbon(x, [lower, upper], fillcolor) {
  const runs = [[]];
  x.forEach((_, i) =>
    lower[i] === null || upper[i] === null ? runs.push([]) : runs.at(-1).push(i),
  );
  const outline = (there, back) =>
    runs
      .filter((run) => run.length)
      .flatMap((run) => [
        ...run.map((i) => there[i]),
        ...run.toReversed().map((i) => back[i]),
        null,
      ]);
  return filled({ x: outline(x, x), y: outline(lower, upper) }, fillcolor);
}

export const filled = (outline, fillcolor) => ({
  ...outline,
  mode: "lines",
  line: { width: 0, simplify: false },
  fill: "toself",
  fillcolor,
  hoverinfo: "skip",
});

export const line = (x, y, text, color, width = 2) => ({
  x,
  y,
  text,
  mode: x.length === 1 ? "markers" : "lines",
  line: { color, width },
  marker: { color },
  hoverinfo: text ? "text" : "skip",
});

/** Marks for anomalies. */
export const rings = (x, y, text, colours) => ({
  x,
  y,
  text,
  mode: "markers",
  marker: { size: 9, color: faded(colours.bad, 0.25), line: { color: colours.bad, width: 1.6 } },
  hoverinfo: "text",
  cliponaxis: false,
});

/** Dots grow smaller and fainter as they crowd. */
export function dotStyle(count, colour) {
  const crowding = Math.min(count / 1000, 1) ** 0.5;
  return { color: faded(colour, 0.85 - 0.5 * crowding), size: 6 - 2.5 * crowding };
}

/** A dashed line across the chart at `x`. */
export const divider = (x, colours) => ({
  type: "line",
  x0: x,
  x1: x,
  yref: "paper",
  y0: 0,
  y1: 1,
  line: { color: colours.edge, width: 1, dash: "4px,4px" },
});

export function padded(values) {
  const known = values.filter((value) => value !== null);
  const low = known.reduce((a, b) => Math.min(a, b), Infinity);
  const high = known.reduce((a, b) => Math.max(a, b), -Infinity);
  const margin = 0.04 * (high - low);
  return margin > 0 ? [low - margin, high + margin] : undefined;
}

// On a touch screen, a drag has to scroll the page.
export const canDrag = () => !matchMedia("(pointer: coarse)").matches;

/** `onZoom` gets the range dragged across, or null for a double click. Call it after a draw. */
export function onDrag(plot, onZoom) {
  if (!plot.on) return;
  for (const event of ["plotly_relayout", "plotly_doubleclick"]) plot.removeAllListeners(event);
  plot.on("plotly_relayout", (change) => {
    const range = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (!range.includes(undefined)) onZoom(range);
  });
  plot.on("plotly_doubleclick", () => onZoom(null));
}
