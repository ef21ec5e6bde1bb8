// Times and spans as people read them. A time is in seconds since 1970.

import { plural } from "./format.js";

export const [HOUR, DAY] = [3600, 86_400];
export const YEAR = 365.2425 * DAY;
export const LOCAL_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

const UNITS = [
  ["y", "year", YEAR],
  ["M", "month", YEAR / 12],
  ["w", "week", 7 * DAY],
  ["d", "day", DAY],
  ["h", "hour", HOUR],
  ["m", "minute", 60],
  ["s", "second", 1],
  ["ms", "millisecond", 0.001],
];
const formats = new Map();

function formatFor(options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-US", options));
  return formats.get(key);
}

export const secondsOf = (text) => Date.parse(text) / 1000;

/** What a clock in `zone` shows, with no offset: plotly.js knows nothing of zones. */
export function wallClock(seconds, zone) {
  const local = new Date(Math.round(1000 * (seconds + offsetAt(seconds, zone))));
  return local.toISOString().slice(0, -1).replace("T", " ");
}

function offsetAt(seconds, timeZone) {
  if (timeZone === "UTC") return 0;
  const named = formatFor({ timeZone, timeZoneName: "longOffset" }).format(1000 * seconds);
  const [, sign, hours = 0, minutes = 0, rest = 0] = named.match(/GMT(?:(.)(\d+):(\d+):?(\d+)?)?/);
  return (sign === "+" ? 1 : -1) * (HOUR * hours + 60 * minutes + Number(rest));
}

/** For a field: 2024-03-01 14:30, or the date alone at midnight. */
export const typed = (text, zone) =>
  wallClock(secondsOf(text), zone).replace(/( 00:00)?:00\.000$|\.000$/, "");

/** The reverse. The service reads a time with no offset on the table's own clock, if it had one. */
export function untyped(text, zone) {
  const [, day, clock = "00:00"] = text.match(/^(\d{4}-\d\d-\d\d)(?:[ T]([\d:.]+))?$/) ?? [];
  if (!day) return text;
  const whole = clock + ":00".repeat(Math.max(3 - clock.split(":").length, 0));
  return `${day}T${whole}${zone === "UTC" ? "Z" : ""}`;
}

/** Such as "Mon, Oct 28, 2013, 14:00", with no more detail than a `step` of seconds has. */
export function spoken(seconds, timeZone, step = 60) {
  const options = { timeZone, year: "numeric", month: "short" };
  if (step < 27 * DAY) Object.assign(options, { weekday: "short", day: "numeric" });
  if (step < DAY) Object.assign(options, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  if (step < 60) options.second = "2-digit";
  if (step < 1) options.fractionalSecondDigits = 3;
  return formatFor(options).format(1000 * seconds);
}

export const zoneName = (zone) =>
  zone === "UTC" ? zone : `${zone.split("/").at(-1).replaceAll("_", " ")} time`;

/** The seconds in a span such as 48h. NaN for anything else. */
export function spanSeconds(text) {
  const [, amount, letter] = String(text).match(/^([\d.]+)([a-zM]+)$/) ?? [];
  return amount * UNITS.find(([unit]) => unit === letter)?.[2];
}

const SPAN_WORDS = { mo: "M", min: "m", sec: "s" };

/** A typed horizon as the service takes it. Where steps are days or longer, 12m means months. */
export function readSpan(text, step) {
  const [, amount, unit] = text.trim().match(/^(\d+(?:[.,]\d+)?)\s*([a-z]+)$/i) ?? [];
  if (!unit) return text.trim();
  const word = unit.toLowerCase();
  const named = UNITS.find(([letter, noun]) => letter === word || noun === word.replace(/s$/, ""));
  const isMonths = unit === "M" || (unit === "m" && step >= DAY);
  return amount.replace(",", ".") + (isMonths ? "M" : (SPAN_WORDS[word] ?? named?.[0] ?? word));
}

/** Such as "2 days", in the largest unit that it is a whole number of. */
export function spanWords(seconds) {
  const fitting = UNITS.filter(([, , size]) => seconds >= 0.999 * size);
  const isWhole = ([, , size]) =>
    Math.abs(seconds / size - Math.round(seconds / size)) < 0.002 && seconds / size < 400;
  const [, noun, size] = fitting.find(isWhole) ?? fitting[0] ?? UNITS.at(-1);
  return plural(Number((seconds / size).toPrecision(3)), noun);
}

export function seasonName(seconds) {
  const words = spanWords(seconds);
  const names = {
    "1 hour": "hourly",
    "1 day": "daily",
    "1 week": "weekly",
    "1 month": "monthly",
    "1 year": "yearly",
  };
  return names[words] ?? words.replace(" ", "-").replace(/s$/, "");
}

/** How the axis of a series is drawn and read out, whether it holds times or plain numbers. */
export function clockOf({ name, type, timezone }, step) {
  if (type !== "timestamp") {
    const say = (x) => `${name} ${Number(x.toPrecision(12))}`;
    return {
      isTime: false,
      place: (x) => x,
      say,
      span: (length) => String(Number(length.toPrecision(6))),
      title: name,
    };
  }
  return {
    isTime: true,
    place: (seconds) => wallClock(seconds, timezone),
    say: (seconds) => spoken(seconds, timezone, step),
    span: spanWords,
    title: step < DAY ? zoneName(timezone) : "",
  };
}
