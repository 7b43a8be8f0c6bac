// The next event in words: the likeliest type for each stretch of waiting times.

import { instant } from "../clock.js";
import { element, list, listRow } from "../dom.js";
import { duration, percent } from "../words.js";

export function likeliestNext(scenario, reply) {
  const { card, clock } = scenario;
  const stretches = [];
  reply.gaps.forEach((gap, index) => {
    const chance = (name) => reply.types[name].probability[index];
    const name = card.event_types.reduce((best, other) => (chance(other) > chance(best) ? other : best));
    if (stretches.at(-1)?.name !== name) stretches.push({ name, from: gap, chances: [] });
    stretches.at(-1).until = gap;
    stretches.at(-1).chances.push(chance(name));
  });
  const said = (gap) => duration(gap, clock.numbered);
  const rows = stretches.map(({ name, from, until, chances }) => {
    const wait = from > 0 ? `after ${said(from)} to ${said(until)}` : `within ${said(until)}`;
    const range = new Set([Math.min(...chances), Math.max(...chances)].map(percent));
    return listRow(scenario.colour(name), name, `${[...range].join(" to ")} likely if it comes ${wait}`, null);
  });
  const levels = reply.next_time?.quantiles;
  const [low, middle, high] = ["0.05", "0.5", "0.95"].map(
    (level) => levels && said(instant(levels[level]) - instant(reply.origin)),
  );
  const when = levels ? ` It is expected in about ${middle} (${low} to ${high}).` : "";
  const hint = element("p", { className: "hint" }, `The type depends on the wait.${when}`);
  return [element("h2", {}, "Likeliest next"), hint, list(rows)];
}
