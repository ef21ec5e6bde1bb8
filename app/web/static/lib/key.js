// The API key: asked for at the first 401, and kept for this tab unless the user wants more.

import { accessOf, credentials } from "./api.js";
import { ask, field, fill, h } from "./dom.js";

const NAME = "hetgp-key";
// No tab can reach another's session, so each compares when it got its key with the last forgetting.
const [KEPT_AT, FORGOTTEN_AT] = ["hetgp-key-kept", "hetgp-key-forgotten"];
const keyButton = document.getElementById("change-key");
let [key, keptAt] = [null, 0];
let asking = null;

export const usesKeys = () => key !== null;

export function setUpKeys(onChange) {
  withStorage(() => {
    key = sessionStorage.getItem(NAME) ?? localStorage.getItem(NAME);
    keptAt = sessionStorage.getItem(NAME) ? Number(sessionStorage.getItem(KEPT_AT)) : Date.now();
  });
  dropIfForgotten();
  showAccess(key ? "unknown" : "write");
  if (key) accessOf(key).then(showAccess, () => showAccess("write"));
  credentials.key = () => key;
  credentials.ask = () => (asking ??= prompt(key !== null).finally(() => (asking = null)));
  async function change() {
    // A form that a read key was refused for should still be there to send again.
    if ((await prompt(false)) && !key) onChange();
  }
  keyButton.addEventListener("click", change);
  addEventListener("key", change);
  for (const type of ["storage", "pageshow"])
    addEventListener(type, () => dropIfForgotten() && onChange());
}

async function prompt(wasRefused) {
  if (wasRefused) keep(null);
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const [remember, said] = [h("input", { type: "checkbox" }), h("div.stack")];
  const complain = (text) => fill(said, h("p.notice.bad", { role: "alert" }, text));
  if (wasRefused) complain("That key is not valid.");

  async function accepts(answer) {
    if (answer === "forget") {
      keep(null);
      withStorage(() => localStorage.setItem(FORGOTTEN_AT, Date.now()));
      return true;
    }
    const typed = input.value.trim();
    try {
      const access = await accessOf(typed);
      if (access) keep(typed, access, remember.checked);
      else complain(`That key is not valid.${key ? " The one before stays in use." : ""}`);
      return Boolean(access);
    } catch (error) {
      complain(error.message);
      return false;
    }
  }

  const answer = await ask(
    key ? "Change the key" : "This service needs a key",
    [
      h("p.soft", {}, "An API key can do everything. A read key can look at models and predict."),
      said,
      field("API key", input),
      h("label.check", {}, remember, "Remember it on this device"),
    ],
    [
      h("button.primary", { value: "use" }, "Continue"),
      key && h("button", { value: "forget", formnovalidate: true }, "Forget the key"),
    ],
    accepts,
  );
  return Boolean(answer);
}

function keep(value, access = "write", forGood = false) {
  [key, keptAt] = [value, Date.now()];
  showAccess(access);
  withStorage(() => {
    sessionStorage.removeItem(NAME);
    localStorage.removeItem(NAME);
    sessionStorage.setItem(KEPT_AT, keptAt);
    if (key) (forGood ? localStorage : sessionStorage).setItem(NAME, key);
  });
}

function dropIfForgotten() {
  const forgottenAt = withStorage(() => localStorage.getItem(FORGOTTEN_AT));
  if (!key || !(Number(forgottenAt) > keptAt)) return false;
  key = null;
  withStorage(() => sessionStorage.removeItem(NAME));
  showAccess("write");
  return true;
}

/** The styles hide what has the class `writes` from a read key, and `reads` from any other. */
function showAccess(access) {
  keyButton.hidden = !key;
  document.documentElement.dataset.access = access ?? "write";
}

function withStorage(use) {
  try {
    return use();
  } catch {
    return null; // Storage is blocked: the key lasts until the page is left.
  }
}
