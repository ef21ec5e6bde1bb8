// plotly.js, loaded when first needed, and drawn in the page's colours.

import { h } from "../lib/dom.js";
import { shortened } from "../lib/format.js";

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, typesetMath: false };
const plots = new Map(); // element -> its function from colours to {traces, layout}
const overdue = new WeakSet(); // hidden when they were to be drawn
let library;

/** plotly.js reads tags, links and entities in any label, so all of a user's text passes here. */
export function label(text, length = 60) {
  return shortened(String(text), length)
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;");
}

/** Start early. A failure is reported by the chart that needs the library. */
export const preloadPlotly = () => loadPlotly().catch(() => {});

function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const src = new URL("../plotly.min.js", import.meta.url);
    const onerror = () => {
      library = undefined;
      reject(new Error("The chart library could not be loaded."));
    };
    document.head.append(h("script", { src, onload: () => resolve(window.Plotly), onerror }));
  });
  return library;
}

export async function draw(element, build) {
  const plotly = await loadPlotly();
  if (!element.isConnected) return;
  if (!plots.has(element)) resizes.observe(element);
  plots.set(element, build);
  if (!element.clientWidth) return void overdue.add(element);
  overdue.delete(element);
  const colours = palette();
  const { traces, layout } = build(colours);
  await plotly.react(element, traces, styled(layout, colours, element), CONFIG);
}

/** After a change of theme. */
export function redrawAll() {
  for (const [element, build] of plots) draw(element, build);
}

export const faded = (colour, opacity) =>
  colour.replace("rgb(", "rgba(").replace(")", `, ${opacity})`);

const resizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (!target.isConnected) {
      resizes.unobserve(target);
      plots.delete(target);
      window.Plotly.purge(target);
    } else if (overdue.has(target) || (target.clientWidth && target.layout && !fits(target))) {
      draw(target, plots.get(target));
    }
  }
});

const fits = ({ layout, clientWidth, clientHeight }) =>
  layout.width === clientWidth && layout.height === clientHeight;

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redrawAll);

function palette() {
  const probe = document.body.appendChild(h("span", { hidden: true }));
  const names = ["card", "line", "edge", "ink", "soft", "accent", "noise", "signal", "bad"];
  const entries = names.map((name) => {
    probe.style.color = `var(--${name})`;
    return [name, getComputedStyle(probe).color];
  });
  probe.remove();
  return Object.fromEntries(entries);
}

function styled(layout, colours, element) {
  const family = getComputedStyle(element).fontFamily;
  const axis = ({ title, ...rest } = {}) => ({
    automargin: true,
    exponentformat: "B",
    minexponent: 6,
    fixedrange: true,
    gridcolor: faded(colours.line, 0.7),
    ticklabelstandoff: 5,
    title: { text: title, standoff: 8, font: { size: 12 } },
    zeroline: false,
    ...rest,
  });
  return {
    width: element.clientWidth,
    height: element.clientHeight,
    font: { family, size: 11.5, color: colours.soft },
    hoverlabel: {
      align: "left",
      bgcolor: colours.card,
      bordercolor: colours.edge,
      font: { family, size: 12, color: colours.ink },
    },
    margin: { l: 48, r: 8, t: 8, b: 28 },
    paper_bgcolor: "rgba(0, 0, 0, 0)",
    plot_bgcolor: "rgba(0, 0, 0, 0)",
    showlegend: false,
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis({ separatethousands: true, ...layout.yaxis }),
  };
}
