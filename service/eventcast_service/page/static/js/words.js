// Numbers and spans of time as people say them.

/** About three digits of `spread`, so that small movements on a huge level still show. */
export function number(value, spread = value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && Math.abs(spread) < 1e-5 && size < 1e-5)) return value.toExponential(2);
  const decimals = spread ? 2 - Math.floor(Math.log10(Math.abs(spread))) : 2;
  const maximumFractionDigits = Math.min(Math.max(decimals, 0), 12);
  return value.toLocaleString("en", { maximumFractionDigits, signDisplay: "negative" });
}

/** With its sign, unless it rounds to nothing. */
export function signed(value, spread = value) {
  const size = number(Math.abs(value), Math.max(Math.abs(spread), Math.abs(value) < 1e-9 ? 1 : 0));
  return size === "0" ? size : `${value < 0 ? "−" : "+"}${size}`;
}

/** The 90% band of the default quantile levels. */
export function range({ 0.05: low, 0.95: high }, spread, say = number) {
  const size = Math.max(Math.abs(spread), high - low);
  return `${say(low, size)} to ${say(high, size)}`;
}

/** Rounding never turns a chance into a certainty. */
export function percent(share) {
  if (share > 0.99) return ">99%";
  return share < 0.01 ? "<1%" : `${Math.round(100 * share)}%`;
}

export const counted = (count, noun) => `${number(count)} ${noun}${number(count) === "1" ? "" : "s"}`;

export const OVER_HORIZON = { sum: "in all", mean: "on average" };

export const withUnit = (name, { units }) => (Object.hasOwn(units, name) ? `${name} (${units[name]})` : name);

const UNITS = [
  [31557600, "year"],
  [86400, "day"],
  [3600, "hour"],
  [60, "minute"],
  [1, "second"],
  [0.001, "millisecond"],
];

export function duration(seconds, numbered) {
  const [size, unit] = numbered ? [1, "step"] : (UNITS.find(([size]) => seconds >= size) ?? UNITS.at(-1));
  return counted(Number((seconds / size).toPrecision(2)), unit);
}

// Each unit of a step, with its length in seconds.
const STEPS = {
  us: ["microsecond", 1e-6],
  ms: ["millisecond", 0.001],
  s: ["second", 1],
  min: ["minute", 60],
  h: ["hour", 3600],
  d: ["day", 86400],
  bd: ["business day", 86400],
  w: ["week", 604800],
  mo: ["month", 2629800],
  q: ["quarter", 7889400],
  y: ["year", 31557600],
};

function stepOf(card) {
  const [, size, unit] = card.step.match(/^(\d+)(\w+)$/);
  return { size: Number(size), unit, name: STEPS[unit][0], seconds: size * STEPS[unit][1] };
}

export const stepSeconds = (card) => stepOf(card).seconds;

/** `count` of a model's steps, such as "24 hours", or in a longer unit if they make three or more of it. */
export function steps(count, card) {
  const { size, name } = stepOf(card);
  if (card.numbered) return counted(count, "step");
  const [unit, each] = stepUnits(card).findLast(([, each]) => each > 1 && count % each === 0 && count > 2 * each) ?? [];
  return unit ? `${number(count / each)} ${unit}` : counted(count * size, name);
}

/** The units that a horizon may be given in, each with its number of steps. */
export function stepUnits(card) {
  if (card.numbered) return [["steps", 1]];
  const { size, unit, name, seconds } = stepOf(card);
  const longer = ["min", "h", "d", "w", "y"].map((key) => [`${STEPS[key][0]}s`, STEPS[key][1] / seconds]);
  const whole = unit === "bd" ? [["weeks", 5 / size]] : longer;
  const own = size === 1 ? `${name}s` : "steps";
  return [[own, 1], ...whole.filter(([, count]) => Number.isInteger(count) && count > 1 && count <= 1000)];
}

/** Rates come by the hour, which suits no data of days or longer: what to multiply them by, and the words for that. */
export function rateUnit(card, { unit }) {
  if (unit !== "1/h") return { factor: 1, words: "a step" };
  const { size, name, seconds } = stepOf(card);
  if (seconds < 86400) return { factor: 1, words: "an hour" };
  return { factor: seconds / 3600, words: size === 1 ? `a ${name}` : `in ${counted(size, name)}` };
}
