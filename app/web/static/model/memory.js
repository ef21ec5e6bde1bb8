// What an address cannot hold, such as files. It lasts until the page is reloaded.

const memories = new Map();

/** One object for all the versions of a model. */
export function memoryOf({ name, target, features }) {
  const key = name ?? `/${JSON.stringify([target, features])}`;
  if (!memories.has(key)) memories.set(key, {});
  return memories.get(key);
}
