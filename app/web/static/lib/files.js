// Files in and out of the browser, and the clipboard.

import { button, h } from "./dom.js";

/** A button that opens the file chooser. */
export function chooser(label, onFile, kind) {
  const input = h("input", { type: "file", hidden: true, onchange });
  async function onchange() {
    const file = input.files[0] && (await snapshot(input.files[0]));
    input.value = ""; // or choosing the same file again, once mended, would do nothing
    if (file) onFile(file);
  }
  return [button(label, () => input.click(), kind), input];
}

export function acceptDrops(element, onFile) {
  element.addEventListener("dragover", (event) => {
    event.preventDefault();
    element.classList.add("over");
  });
  element.addEventListener("dragleave", () => element.classList.remove("over"));
  element.addEventListener("drop", async (event) => {
    event.preventDefault();
    element.classList.remove("over");
    if (event.dataTransfer.files.length) onFile(await snapshot(event.dataTransfer.files[0]));
  });
  return element;
}

/** A browser refuses to send a file again once it has changed on disk, so keep a copy. */
const snapshot = (file) =>
  file.arrayBuffer().then(
    (content) => new File([content], file.name),
    () => new File([], file.name), // such as a folder, which the service then calls empty
  );

export function formWith(file, options) {
  const form = new FormData();
  for (const [name, value] of Object.entries(options)) {
    form.set(name, typeof value === "object" ? JSON.stringify(value) : value);
  }
  form.set("file", file);
  return form;
}

export function save(blob, filename) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Copy an element's text. The clipboard API exists only on HTTPS and localhost. */
export async function copy(element) {
  try {
    await navigator.clipboard.writeText(element.textContent);
    return true;
  } catch {
    getSelection().selectAllChildren(element);
    return document.execCommand("copy");
  }
}
