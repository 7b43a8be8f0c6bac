// Numbers and spans of time as people say them.

/** About three digits of `spread`, so that small movements on a huge level still show. */
export function number(value, spread = value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && Math.abs(spread) < 1e-5 && size < 1e-5)) return value.toExponential(2);
  const decimals = spread ? 2 - Math.floor(Math.log10(Math.abs(spread))) : 2;
  return (value + 0).toLocaleString("en", { maximumFractionDigits: Math.min(Math.max(decimals, 0), 12) });
}

/** Rounding never turns a chance into a certainty. */
export function percent(share) {
  if (share > 0.99) return ">99%";
  return share < 0.01 ? "<1%" : `${Math.round(100 * share)}%`;
}

export const counted = (count, noun) => `${number(count)} ${noun}${number(count) === "1" ? "" : "s"}`;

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

const STEPS = {
  us: "microsecond",
  ms: "millisecond",
  s: "second",
  min: "minute",
  h: "hour",
  d: "day",
  bd: "business day",
  w: "week",
  mo: "month",
  q: "quarter",
  y: "year",
};

/** `count` of a model's steps, such as "24 hours". */
export function steps(count, card) {
  const [, size, unit] = card.step.match(/^(\d+)(\w+)$/);
  return card.numbered ? counted(count, "step") : counted(count * size, STEPS[unit]);
}
