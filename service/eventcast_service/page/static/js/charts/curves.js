// Curves from a reply's numbers, and finding things along them.

/** The 90% and 50% bands of the default quantile levels. */
export function fan(x, quantiles, colour) {
  return [
    { x, y: quantiles["0.95"], low: quantiles["0.05"], colour, opacity: 0.16 },
    { x, y: quantiles["0.75"], low: quantiles["0.25"], colour, opacity: 0.24 },
  ];
}

/** The same line under the plan that is compared with. */
export const otherCurve = (x, y, colour = "ink") => ({ x, y, colour, dash: [3, 4] });

/** The lowest and highest of some lists of values, never the same. */
export function extent(lists) {
  const values = lists.flat().filter((value) => typeof value === "number");
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), low);
  return high - low > 1e-12 * Math.abs(low) ? [low, high] : [low, low + Math.max(1, Math.abs(low) * 1e-6)];
}

export const valuesOf = (curves) => curves.flatMap(({ y, low = [] }) => [y, low]);

/** The index of the position closest to `at`; -1 if there is none. */
export function nearest(positions, at) {
  const distance = (index) => Math.abs(positions[index] - at);
  return positions.reduce((best, _, index) => (best < 0 || distance(index) < distance(best) ? index : best), -1);
}
