// Files in and out of the browser, and the clipboard.

import { button, h } from "./dom.js";

/** A button that opens the file chooser. */
export function chooser(label, onFile, kind) {
  const input = h("input", { type: "file", hidden: true, onchange });
  function onchange() {
    const [file] = input.files;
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
  element.addEventListener("drop", (event) => {
    event.preventDefault();
    element.classList.remove("over");
    if (event.dataTransfer.files.length) onFile(event.dataTransfer.files[0]);
  });
  return element;
}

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
