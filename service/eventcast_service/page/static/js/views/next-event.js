// The view of /next-event and /anomalies: what comes next, and which past events were strange.

import { gapAxis } from "../charts/axes.js";
import { instant } from "../clock.js";
import { counted } from "../words.js";
import { anomalyPanel, strangeEvents } from "./anomalies.js";
import { likeliestNext } from "./likeliest.js";
import { waitPanel } from "./wait-panel.js";

const MOST_TYPES = 8;

export function nextEventView(scenario, answers, { other }) {
  const { card, clock } = scenario;
  const reply = answers["/next-event"];
  // A logarithmic axis has no place for a gap of zero.
  const gaps = reply.gaps.filter((gap) => gap > 0);
  const axis = { ...gapAxis(gaps[0], gaps.at(-1), clock.numbered), stops: gaps.map(Math.log10), home: -1 };
  const peak = (name) => Math.max(...reply.types[name].probability);
  const names = card.event_types.toSorted((a, b) => peak(b) - peak(a)).slice(0, MOST_TYPES);
  // An event added after the origin leads to a future that never was.
  const comparable = instant(reply.origin) <= scenario.origin;
  const actual = comparable && scenario.logged.find(({ at, kind }) => at > scenario.origin && kind !== undefined);
  const frame = { scenario, reply, other, axis, gaps, names, actual };
  const hidden = card.event_types.length > names.length ? ` The ${MOST_TYPES} likeliest types are drawn.` : "";
  const anomalies = anomalyPanel(scenario, answers["/anomalies"]);
  return {
    title: "What happens next?",
    description: card.description,
    about: `This ${card.family} model sees the last ${counted(card.context, "event")}.${hidden}`,
    legend: [
      ...card.event_types.filter((name) => names.includes(name)).map((name) => ["line", name, scenario.colour(name)]),
      reply.next_time && ["bands", "when it comes (90%)"],
      other && ["other", "before your changes"],
    ],
    stack: [
      "The next event",
      { ...waitPanel(frame, "probability"), name: "Its type, if it comes after this wait", height: 210 },
      { ...waitPanel(frame, "certainty"), name: "How sure the model is that each type is the likeliest", height: 120 },
      "Anomalies",
      anomalies,
    ],
    outlook: [...likeliestNext(scenario, reply), ...strangeEvents(scenario, answers["/anomalies"], anomalies.axis)],
  };
}
