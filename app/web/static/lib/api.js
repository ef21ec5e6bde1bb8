// Calls to the service. Addresses are relative, so the page also works below a path prefix.

export class Refusal extends Error {
  constructor(message, status, column) {
    super(message);
    Object.assign(this, { status, column });
  }
}

/** The page replaces these. The embedded chart has no way to ask for a key. */
export const credentials = { key: () => null, ask: async () => false };

export const modelPath = (reference) => `models/${encodeURIComponent(reference)}`;

export function address(path, query = []) {
  const url = new URL(path, document.baseURI);
  url.search = new URLSearchParams(query);
  return url.href;
}

/** The reply, if it is a success. A 401 asks for a key, and tries again. */
export async function call(path, { query, json, ...options } = {}) {
  if (json) options.body = JSON.stringify(json);
  for (;;) {
    const key = credentials.key();
    const headers = new Headers(options.headers);
    if (json) headers.set("Content-Type", "application/json");
    if (key) headers.set("X-API-Key", asHeader(key));
    const reply = await send(address(path, query), { ...options, headers });
    if (reply.ok) return reply;
    const problem = await reply.json().catch(() => ({}));
    const mayRetry =
      reply.status === 401 && (key !== credentials.key() || (await credentials.ask()));
    if (!mayRetry) {
      const detail = problem.detail ?? `The service answered ${reply.status}.`;
      throw new Refusal(detail, reply.status, problem.column);
    }
  }
}

export const callJson = async (path, options) => (await call(path, options)).json();

const asHeader = (key) => String.fromCharCode(...new TextEncoder().encode(key));

/** What a key may do: "write", "read", or null if it is not valid. */
export async function accessOf(key) {
  const headers = { "X-API-Key": asHeader(key) };
  const { ok, status } = await send(address("page/access"), { method: "POST", headers });
  if (ok || status === 403) return ok ? "write" : "read";
  if (status === 401) return null;
  throw new Refusal(`The service answered ${status}.`, status);
}

async function send(url, options) {
  try {
    return await fetch(url, options);
  } catch (error) {
    if (options.signal?.aborted) throw error;
    throw new Refusal("The service cannot be reached. Check that it is running.", 0);
  }
}

/** Gives signals, each of which aborts the one before, so that a late reply never wins. */
export function latestOnly(viewSignal) {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return AbortSignal.any([viewSignal, controller.signal]);
  };
}

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
