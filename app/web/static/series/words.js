// A plan in words. In an address it is JSON: a list of {from, to, at}, where `at` has the values.

export function readPlan(text) {
  try {
    return JSON.parse(text ?? "[]").filter(({ from, to, at }) => from && to && at);
  } catch {
    return []; // the service says what is wrong with it
  }
}

export const heldWords = (pairs) => pairs.map(([name, value]) => `${name} = ${value}`).join(", ");

const moment = (text) =>
  String(text)
    .replace("T", " ")
    .replace(/(:\d\d):00Z?$/, "$1");

export const planWords = (text) =>
  readPlan(text).map(({ from, to, at }) => {
    const when = from === to ? `on ${moment(from)}` : `from ${moment(from)} to ${moment(to)}`;
    return `${heldWords(Object.entries(at))} ${when}`;
  });
