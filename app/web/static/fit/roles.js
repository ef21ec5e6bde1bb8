// What each column of a table may be in a fit, and what it is unless the user says otherwise.

const UNUSABLE = ["text", "empty"];
const OTHER_ROLES = ["known_noise_sd", "exposure", "weights", "groups"];

export const canBeTarget = ({ type, classes }) => type === "number" || Boolean(classes);

export const isUsable = ({ type }) => !UNUSABLE.includes(type);

export const countsRows = (choices) => Boolean(choices.step) && choices.aggregate === "count";

export function usualTarget(columns) {
  const numbers = columns.filter(({ type, id }) => type === "number" && !id);
  const named = columns.find((column) => column.name === "y" && canBeTarget(column));
  return (named ?? numbers.at(-1) ?? columns.findLast(canBeTarget))?.name;
}

/** The columns that have no other role. */
export function offeredInputs(columns, choices) {
  const taken = [
    !countsRows(choices) && choices.target,
    ...OTHER_ROLES.map((role) => choices[role]),
  ];
  return columns.filter(({ name }) => !taken.includes(name));
}

/** Rows that are gathered into periods keep only their time, unless more is ticked. */
export function isTicked(column, offered, choices) {
  const isId = ({ type, id }) => type === "index" || id === "row";
  const isAlone = column.id === "row" && !offered.some((other) => isUsable(other) && !isId(other));
  const time = offered.find(({ type }) => type === "timestamp");
  const usually = choices.step ? column === time : !isId(column) || isAlone;
  return isUsable(column) && (choices.ticks.get(column.name) ?? usually);
}

/** What a tick, or the lack of one, rests on. */
export function remarkOn({ type, id }) {
  if (!isUsable({ type })) return type;
  if (type === "index" || id === "row") return "looks like an id";
  return id === "group" ? "an id, read as a number" : null;
}

/** Forget the columns that a new reading no longer has. The target is never changed unasked. */
export function reconcile(choices, columns) {
  const has = (name) => columns.some((column) => column.name === name);
  for (const role of OTHER_ROLES) if (!has(choices[role])) choices[role] = "";
  if (!has(choices.target)) choices.target = usualTarget(columns);
  if (!has(choices.time) && choices.time !== "none") choices.time = "auto";
  choices.by = choices.by?.filter(has);
  choices.ticks ??= new Map();
}
