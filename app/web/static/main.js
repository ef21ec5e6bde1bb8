// Picks the view for the address, and wires the header.

import { redrawAll } from "./charts/plot.js";
import { fitView } from "./fit/view.js";
import { button, failure, fill, h, loading } from "./lib/dom.js";
import { setUpKeys } from "./lib/key.js";
import { revealOption } from "./lib/reveal.js";
import { speakOf } from "./lib/wording.js";
import { jobsView } from "./lists.js";
import { modelsView } from "./model/list.js";
import { modelView } from "./model/view.js";
import { monitorsView } from "./monitors/list.js";
import { monitorView } from "./monitors/view.js";

const main = document.getElementById("view");
let visit = new AbortController();

/** A view fills `root`. Its `signal` is aborted when the user goes elsewhere. */
function viewFor(section, item) {
  if (section === "") return fitView;
  if (section === "jobs") return jobsView;
  if (section === "models") return item ? modelView : modelsView;
  if (section === "monitors") return item ? monitorView : monitorsView;
  throw new Error("There is no such page.");
}

async function route() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const [, path, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)/);
  const [section, item = ""] = path.split("/");
  for (const link of document.querySelectorAll("nav [data-section]")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }
  speakOf(section);
  const root = h("div.stack", {}, loading("Loading"));
  const setTitle = (title) => (document.title = `${title} · hetgp`);
  fill(main, root);
  try {
    const query = new URLSearchParams(search);
    const place = { root, signal, query, setTitle, item: decodeURIComponent(item), reload: route };
    await viewFor(section, item)(place);
  } catch (error) {
    if (signal.aborted) return;
    const title = { 401: "This service needs a key", 404: "Not found" }[error.status];
    const retry = button(error.status === 401 ? "Enter a key" : "Try again", route, "small");
    const list =
      item && error.status === 404 && h("a", { href: `#/${section}` }, `See the ${section}`);
    fill(root, failure(title ?? "This page cannot be shown", error, list || retry));
  }
}

function navigated() {
  route();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  dataset.theme = (dataset.theme ?? system) === "dark" ? "light" : "dark";
  redrawAll();
  try {
    if (dataset.theme === system) localStorage.removeItem("hetgp-theme");
    else localStorage.setItem("hetgp-theme", dataset.theme);
  } catch {
    // Storage is blocked: the choice lasts until the page is left.
  }
}

setUpKeys(route);
document.getElementById("theme").addEventListener("click", switchTheme);
addEventListener("option", (event) => revealOption(event.detail, event.target));
addEventListener("hashchange", navigated);
// A file dropped beside its target would replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
route();
