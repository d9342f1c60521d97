const INSTANT =
  /^(\d{4,})-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d{1,3})\d*)?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?)?( BC)?$/;

/** The time of the last `Date`. It and the first one stand for PostgreSQL's infinities. */
const END_OF_TIME = 8.64e15;

/** Whether `new Date` can be trusted with the year of PostgreSQL's text. It takes 0001 for 2001, and knows no BC. */
export function hasUsualYear(text: string): boolean {
  return text[0] !== "0" && text[4] === "-" && !text.endsWith("C");
}

/** Reads a date or a timestamp as PostgreSQL prints it. One without a zone is in UTC. */
export function readInstant(text: string): Date {
  if (text.endsWith("infinity")) return new Date(text[0] === "-" ? -END_OF_TIME : END_OF_TIME);
  const match = INSTANT.exec(text);
  if (!match) return new Date(text);
  const [, year, month, day, hour = 0, minute = 0, second = 0, fraction = "", sign, ...rest] = match;
  const [hours = 0, minutes = 0, seconds = 0, era] = rest;
  const offset = (sign === "-" ? -1 : 1) * (+hours * 3600 + +minutes * 60 + +seconds);
  const date = new Date(0);
  date.setUTCFullYear(era ? 1 - +year : +year, +month - 1, +day);
  date.setUTCHours(+hour, +minute, +second - offset, +fraction.padEnd(3, "0"));
  return date;
}

/** As ISO 8601, except that PostgreSQL has no year 0 and reads no sign before a year. */
export function writeInstant(date: Date): string {
  const [text, year] = [date.toISOString(), date.getUTCFullYear()];
  if (year >= 1 && year <= 9999) return text;
  if (Math.abs(date.getTime()) === END_OF_TIME) return year < 0 ? "-infinity" : "infinity";
  const rest = text.slice(text.indexOf("-", 1));
  return year > 0 ? `${year}${rest}` : `${String(1 - year).padStart(4, "0")}${rest} BC`;
}
