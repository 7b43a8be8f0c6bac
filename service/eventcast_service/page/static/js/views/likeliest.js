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
    if (stretches.at(-1)?.name !== name) stretches.push({ name, from: gap, peak: 0 });
    Object.assign(stretches.at(-1), { until: gap, peak: Math.max(stretches.at(-1).peak, chance(name)) });
  });
  const said = (gap) => duration(gap, clock.numbered);
  const rows = stretches.map(({ name, from, until, peak }) => {
    const wait = from > 0 ? `after ${said(from)} to ${said(until)}` : `within ${said(until)}`;
    return listRow(scenario.colour(name), name, wait, percent(peak));
  });
  const levels = reply.next_time?.quantiles;
  const [low, middle, high] = ["0.05", "0.5", "0.95"].map(
    (level) => levels && said(instant(levels[level]) - instant(reply.origin)),
  );
  const when = levels ? ` It is expected in about ${middle} (${low} to ${high}).` : "";
  const hint = element("p", { className: "hint" }, `For each wait, the likeliest type and its highest chance.${when}`);
  return [element("h2", {}, "Likeliest next"), hint, list(rows)];
}
