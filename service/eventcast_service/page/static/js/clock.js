// Times as the service writes them. The browser's own zone is never consulted: every Date here is read as UTC.
//
// An instant is seconds since 1970, or a step number. A wall time is the same count, read off the data's clock.

export const DAY = 86400;
const WRITTEN = /^(.+T\d\d:\d\d(?::\d\d)?)(\.\d+)?(([+-])(\d\d):(\d\d))?$/;

function parse(time) {
  if (typeof time === "number") return { wall: time, offset: 0, suffix: "" };
  const [, whole, fraction = 0, suffix = "", sign, hours = 0, minutes = 0] = time.match(WRITTEN) ?? [];
  const offset = (sign === "-" ? -60 : 60) * (60 * hours + Number(minutes));
  return { wall: Date.parse(`${whole}Z`) / 1000 + Number(fraction), offset, suffix };
}

export function instant(time) {
  const { wall, offset } = parse(time);
  return wall - offset;
}

const dateOf = (wall) => new Date(Math.round(wall * 1000));
export const isoOf = (wall) =>
  dateOf(wall)
    .toISOString()
    .replace(/(\.000)?Z$/, "");
export const dayOf = (wall, parts) => dateOf(wall).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });

/** A history's clock. It learns the offsets, and where they change, from the history's own times. */
export class Clock {
  constructor(times, step = "") {
    this.months = new Set(/(mo|q|y)$/.test(step) ? times : []);
    this.numbered = typeof times[0] === "number";
    const parsed = times.map(parse);
    this.periods = parsed.filter(({ offset }, index) => index === 0 || offset !== parsed[index - 1].offset);
    // Times are said no more finely than the data's spacing deserves: 10, 16, 19 or all characters of ISO 8601.
    const spacing = (parsed.at(-1).wall - parsed[0].wall) / Math.max(parsed.length - 1, 1);
    this.daily = !this.numbered && spacing > 0 && parsed.every(({ wall }) => wall % DAY === 0);
    this.digits = this.daily ? 10 : spacing >= 600 ? 16 : spacing >= 10 ? 19 : undefined;
  }

  wall(at) {
    return at + this.#period(({ wall, offset }) => wall - offset <= at).offset;
  }

  instantOfWall(reading) {
    return reading - this.#period(({ wall }) => wall <= reading).offset;
  }

  /** An instant as a request would hold it. */
  write(at) {
    return this.numbered ? at : isoOf(this.wall(at)) + this.#period(({ wall, offset }) => wall - offset <= at).suffix;
  }

  /** A written time for people: "Tue 3 Dec, 14:00", with the year if asked. */
  say(time, withYear = false) {
    if (this.numbered) return `step ${Number(time.toFixed(3))}`;
    const { wall } = parse(time);
    if (this.months.has(time)) return dayOf(wall, { month: "short", year: "numeric" });
    const year = withYear || this.digits === 10 ? "numeric" : undefined;
    const day = dayOf(wall, { weekday: "short", day: "numeric", month: "short", year }).replace(",", "");
    return [day, isoOf(wall).slice(11, this.digits)].filter(Boolean).join(", ");
  }

  isMidnight(at) {
    return !this.numbered && this.wall(at) % DAY === 0;
  }

  /** When an event is. One that runs from midnight to midnight is said by its first and last days. */
  sayEvent({ at, until }) {
    const timed = (bound) =>
      this.say(this.write(bound)) +
      (this.daily && !this.isMidnight(bound) ? `, ${isoOf(this.wall(bound)).slice(11, 16)}` : "");
    if (until === at) return timed(at);
    if (!this.isMidnight(at) || !this.isMidnight(until)) return `${timed(at)} to ${timed(until)}`;
    const day = (wall, year) =>
      dayOf(wall, { weekday: "short", day: "numeric", month: "short", year }).replace(",", "");
    const [first, last] = [this.wall(at), this.wall(until) - DAY];
    return (first < last ? `${day(first)} to ` : "") + day(last, "numeric");
  }

  #period(begun) {
    return this.periods.findLast(begun) ?? this.periods[0];
  }
}
