// The view of /next-event and /anomalies: what comes next, and which past events were strange.

import { gapAxis } from "../charts/axes.js";
import { nearest, uneditedCurve } from "../charts/curves.js";
import { instant } from "../clock.js";
import { element, list, listRow } from "../dom.js";
import { counted, duration, percent } from "../words.js";
import { anomalyPanel, strangeEvents } from "./anomalies.js";

const MOST_TYPES = 8;

export function nextEventView(scenario, answers, { unedited }) {
  const { card, clock } = scenario;
  const reply = answers["/next-event"];
  // A logarithmic axis has no place for a gap of zero.
  const start = reply.gaps.findIndex((gap) => gap > 0);
  const gaps = reply.gaps.slice(start);
  const x = gaps.map(Math.log10);
  const axis = { ...gapAxis(gaps[0], gaps.at(-1), clock.numbered), stops: x, home: -1 };
  const peak = (name) => Math.max(...reply.types[name].probability);
  const names = card.event_types.toSorted((a, b) => peak(b) - peak(a)).slice(0, MOST_TYPES);
  const actual = scenario.logged.find(({ at, kind }) => at > scenario.origin && kind !== undefined);
  const positionOf = (time) => Math.log10(Math.max(instant(time) - instant(reply.origin), gaps[0]));

  function panel(name, field, height) {
    const of = (answer, type) => answer.types[type][field].slice(start);
    const curves = names.flatMap((type) => [
      ...(unedited ? [uneditedCurve(x, of(unedited, type), scenario.colour(type))] : []),
      { x, y: of(reply, type), colour: scenario.colour(type), width: 2 },
    ]);
    const read = (at) => {
      const index = nearest(x, at);
      const leaders = names.toSorted((a, b) => of(reply, b)[index] - of(reply, a)[index]).slice(0, 3);
      const shares = leaders.map((type) => `${type} ${percent(of(reply, type)[index])}`);
      return [`after ${duration(gaps[index], clock.numbered)}`, ...shares].join(" · ");
    };
    return { name, axis, curves, read, under, height, labelled: true, range: [0, 1], sayLevel: (share) => `${Math.round(100 * share)}%` };
  }

  function under(pen) {
    const levels = reply.next_time?.quantiles;
    if (levels) pen.box(positionOf(levels["0.05"]), positionOf(levels["0.95"]), 0, pen.height, "accent", 0.1);
    if (actual) pen.strokes([positionOf(actual.written.time)], 0, pen.height, "ink");
  }

  const chances = panel("Its type, if it comes after this wait", "probability", 210);
  if (actual) {
    chances.top = 20;
    chances.over = (pen) => {
      const at = positionOf(actual.written.time);
      pen.label(`happened: ${actual.written.type}`, at, 9, "ink", pen.x(at) > pen.width / 2 ? -1 : 1);
    };
  }
  const hidden = card.event_types.length > names.length ? ` The ${MOST_TYPES} likeliest types are drawn.` : "";
  return {
    title: "What happens next?",
    about: `This ${card.family} model sees the last ${counted(card.context, "event")}.${hidden}`,
    legend: [
      ...card.event_types.filter((name) => names.includes(name)).map((name) => ["line", name, scenario.colour(name)]),
      reply.next_time && ["bands", "when it comes (90%)"],
      unedited && ["unedited", "before your changes"],
    ],
    stack: [
      "The next event",
      chances,
      panel("How sure the model is that each type is the likeliest", "certainty", 110),
      "Anomalies",
      anomalyPanel(scenario, answers["/anomalies"]),
    ],
    outlook: [...leaders(scenario, reply), ...strangeEvents(scenario, answers["/anomalies"])],
  };
}

/** The likeliest type for each stretch of waiting times. */
function leaders(scenario, reply) {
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
    return listRow(scenario.colour(name), name, `${wait}, at its peak`, percent(peak));
  });
  const levels = reply.next_time?.quantiles;
  const [low, middle, high] = ["0.05", "0.5", "0.95"].map((level) => levels && said(instant(levels[level]) - instant(reply.origin)));
  const when = levels ? [element("p", { className: "hint" }, `Expected in about ${middle} (${low} to ${high}).`)] : [];
  return [element("h2", {}, "Likeliest next"), ...when, list(rows)];
}
