// The one state of a model's page: the series, the horizon, the inputs that are set, the plan and
// the chart's options. It lives in the address. Every control writes it, and every answer follows it.

import { call, callJson, latestOnly, modelPath } from "../lib/api.js";
import { formWith, save } from "../lib/files.js";
import { LOCAL_DECIMAL } from "../lib/numbers.js";
import * as time from "../lib/time.js";
import { memoryOf } from "./memory.js";

const HOLD = "at.";

export class State {
  #query;
  #item;
  #watchers = [];
  #built = new Map();

  /** `defaults` is a reply of page/defaults, and `checks` one of /diagnostics, or null. */
  constructor({ model, inputs, defaults, checks, query, item, signal }) {
    Object.assign(this, { model, inputs, defaults, checks, signal, memory: memoryOf(model) });
    [this.#query, this.#item] = [query, item];
    this.isSeries = model.kind === "series";
    this.axis = this.input(model.time);
    this.step = this.axis?.type === "timestamp" ? time.spanSeconds(model.step) : model.step;
    this.regressors = inputs.filter(
      ({ name }) => this.isSeries && name !== model.time && !model.by.includes(name),
    );
    if (query.has("horizon")) query.set("horizon", time.readSpan(query.get("horizon"), this.step));
    for (const [name, value] of Object.entries(defaults.series ?? {}))
      query.set(HOLD + name, value);
  }

  input = (name) => this.inputs.find((input) => input.name === name);

  get = (name) => this.#query.get(name) || null;

  held = (name) => this.get(HOLD + name);

  hold = (values) =>
    this.set(
      Object.fromEntries(Object.entries(values).map(([name, value]) => [HOLD + name, value])),
    );

  /** Null or a blank takes an option out. */
  set(options) {
    for (const [name, value] of Object.entries(options)) {
      if (value === null || value === "") this.#query.delete(name);
      else this.#query.set(name, value);
    }
    if (!this.signal.aborted) history.replaceState(null, "", this.addressOf(this.#item));
    this.#watchers = this.#watchers.filter(({ element }) => element.isConnected);
    // A tab that is out of sight is built anew when it is next opened.
    for (const { element, check } of this.#watchers)
      if (!element.closest("[role=tabpanel][hidden]")) check();
  }

  clear = (names) => this.set(Object.fromEntries(names.map((name) => [name, null])));

  /** Back to the start, but for the tab and the series. */
  reset() {
    const kept = ["tab", ...this.model.by.map((name) => HOLD + name)];
    this.clear([...this.#query.keys()].filter((name) => !kept.includes(name)));
  }

  usePlanFile = (upload) => {
    this.memory.plan = { ...upload, stamp: performance.now() };
    this.set({ plan_file: upload.file.name });
  };

  /** For a part that must outlast the rebuilding of its tab, such as one with a running job. */
  once(name, build) {
    if (!this.#built.has(name)) this.#built.set(name, build());
    return this.#built.get(name);
  }

  /** This state, for any version. */
  addressOf = (reference) =>
    `#/${modelPath(reference)}${this.#query.size ? `?${this.#query}` : ""}`;

  /** Changes whenever anything but the tab does. */
  stamp = () =>
    JSON.stringify([
      [...this.#query].filter(([name]) => name !== "tab"),
      this.planFile?.stamp,
      this.memory.predicted?.stamp,
    ]);

  get level() {
    return Number(this.get("level") ?? 0.95);
  }

  get horizon() {
    return this.get("horizon") ?? this.defaults.horizon;
  }

  /** The upload, if the address asks for it and it is still at hand. */
  get planFile() {
    return this.get("plan_file") === this.memory.plan?.file.name ? this.memory.plan : null;
  }

  /** These options, as far as they are set, for a request. */
  options = (...names) => names.filter(this.get).map((name) => [name, this.get(name)]);

  /** Likewise for inputs. The address may also hold those of another version. */
  holding = (inputs) => this.options(...inputs.map(({ name }) => HOLD + name));

  get seriesOptions() {
    return this.holding(this.model.by.map(this.input));
  }

  get planOptions() {
    return [...this.holding(this.regressors), ...this.options("plan")];
  }

  get forecastOptions() {
    return [
      ["horizon", this.horizon],
      ...this.options("level"),
      ...this.seriesOptions,
      ...this.planOptions,
    ];
  }

  get rowOptions() {
    return [
      ...this.holding(this.inputs),
      ...this.options("exposure", ...(this.isSeries ? ["plan"] : [])),
    ];
  }

  /** `update` runs now, and whenever `key` gives something else, while `element` is on the page. */
  watch(element, key, update) {
    let seen;
    const check = () => {
      const now = JSON.stringify([key()]);
      if (now === seen) return;
      seen = now;
      update();
    };
    this.#watchers.push({ element, check });
    check();
    return element;
  }

  /** Keeps `element` showing the reply of one of the page's routes to `options()`, unless null. */
  follow(element, route, options, show, fail) {
    const nextSignal = latestOnly(this.signal);
    const update = async () => {
      const [signal, query] = [nextSignal(), options()];
      element.classList.toggle("stale", Boolean(query));
      if (!query) return;
      try {
        await show(await (await this.send(route, query, signal)).json());
        if (!signal.aborted) element.classList.remove("stale");
      } catch (error) {
        if (!signal.aborted) fail(error, update);
      }
    };
    return this.watch(element, () => [options(), this.planFile?.stamp], update);
  }

  /** To a route that takes a plan. One that is a file goes along. */
  send(route, query, signal) {
    const plan = this.isSeries && this.planFile;
    const form = plan && { method: "POST", body: formWith(plan.file, plan.options) };
    return call(this.path(route), { query, signal, ...form });
  }

  path = (route) => `page/${route}/${this.model.id}`;

  /** `send` takes the options that ask for a file. */
  async download(send, what, stem = this.model.name ?? "model") {
    const reply = await send([
      ["format", "csv"],
      ["decimal", LOCAL_DECIMAL],
    ]);
    save(await reply.blob(), `${stem}-${what}.csv`);
  }
}

/** The service takes a name whatever its case, spaces and underscores, so an address may too. */
export function withOwnNames({ features }, query) {
  const folded = (name) => name.toLowerCase().replace(/[\s_]/g, "");
  const names = features.map((name) => HOLD + name);
  const own = (name) =>
    names.includes(name) ? name : (names.find((each) => folded(each) === folded(name)) ?? name);
  return new URLSearchParams([...query].map(([name, value]) => [own(name), value]));
}

/** A series that this version lacks gives way to its first, with a `warning`. */
export async function loadDefaults(model, query, signal) {
  const load = (held) =>
    callJson(`page/defaults/${model.id}`, { query: [["decimal", LOCAL_DECIMAL], ...held], signal });
  const held = [...query].filter(([name]) => model.by.some((column) => name === HOLD + column));
  try {
    return await load(held);
  } catch (error) {
    if (error.status !== 422 || !held.length) throw error;
    const wanted = held.map(([, value]) => value).join(" · ");
    return {
      ...(await load([])),
      warning: `This version has no series ${wanted}, so another is shown.`,
    };
  }
}
