// One event type: when it happened, how often it is expected, and when it is predicted.

import { extent, fan, nearest, uneditedCurve, valuesOf } from "../charts/curves.js";
import { instant } from "../clock.js";
import { counted, number, percent } from "../words.js";

// Pixels for the lane of past events below the curve, and that of predicted ones above it.
const [LOG_LANE, PREDICTION_LANE] = [20, 24];
const LABEL_WIDTH = 27;

export function eventPanel(frame, name) {
  const { scenario, reply, unedited } = frame;
  const log = logPanel(frame, name);
  const { colour } = log;
  const rate = reply.intensity.types[name];
  const ends = reply.intensity.times.map(instant);
  const x = ends.map((end, cell) => (end + (ends[cell - 1] ?? scenario.origin)) / 2);
  const predicted = reply.events.filter(({ type }) => type === name);
  const observed = observedRates(frame, name);
  // `auto` knows a type only from the events that it is sent.
  const before = unedited?.intensity?.types[name];
  const curves = [
    ...fan(x, rate.quantiles, colour),
    ...(before ? [uneditedCurve(x, before.mean)] : []),
    { x, y: rate.mean, colour, width: 2 },
  ];

  function read(at) {
    if (at <= scenario.origin) return log.read(at);
    const cell = nearest(x, at);
    const [mean, low, high] = [rate.mean, rate.quantiles["0.05"], rate.quantiles["0.95"]].map((y) => number(y[cell]));
    return `${scenario.clock.say(reply.intensity.times[cell])} · ${mean} (${low} to ${high})`;
  }

  function over(pen) {
    for (const { from, until, rate } of observed) pen.box(from, until, pen.y(rate), pen.y(0), "muted", 0.25);
    log.over(pen);
    drawPredicted(pen, predicted, colour, pen.y(range[1]));
  }

  const range = extent([[0], observed.map(({ rate }) => rate), ...valuesOf(curves)]);
  const height = scenario.card.variables.length + scenario.card.event_types.length > 2 ? 112 : 190;
  return {
    ...log,
    curves,
    range,
    read,
    over,
    height,
    bare: false,
    hasBars: observed.length > 0,
    top: PREDICTION_LANE,
    bottom: LOG_LANE,
  };
}

/** A type that the model is given and does not forecast. */
export function logPanel(frame, name) {
  const { scenario, axis, first, onClick } = frame;
  const { clock, instants, timeline } = scenario;
  const { given, marked } = eventsOf(frame, name);
  const colour = scenario.colour(name);
  const isPlanned = scenario.isPlanned(name);

  function over(pen) {
    const crowded = marked.length > pen.width / 4;
    const head = pen.height - LOG_LANE + 4;
    for (const { at, until } of marked) if (until > at) pen.box(at, until, head + 4, pen.height, colour, 0.3);
    pen.strokes(
      marked.map(({ at }) => at),
      head,
      pen.height,
      colour,
      crowded ? { width: 1, opacity: 0.4 } : {},
    );
    for (const { at, added } of marked.filter((event) => event.added || !crowded)) {
      if (isPlanned) pen.diamond(at, head, added ? 5 : 3.5, colour, added);
      else pen.disc(at, head, added ? 4 : 2, colour, added);
    }
  }

  function read(at) {
    const row =
      first +
      Math.max(
        axis.stops.findIndex((stop) => stop >= at - 1e-6),
        1,
      );
    const count = marked.filter((event) => instants[row - 1] < event.at && event.at <= instants[row]).length;
    const lasting = marked.filter((event) => event.at <= instants[row - 1] && instants[row - 1] < event.until).length;
    const more = lasting ? `, and ${lasting} still on` : "";
    return `${counted(count, "event")} in the step to ${clock.say(timeline.times[row])}${more}`;
  }

  function click(at, tolerance) {
    const closest =
      given[
        nearest(
          given.map((event) => event.at),
          at,
        )
      ];
    const grain = [60, 1, 0.001].find((size) => size <= tolerance) ?? 0.001;
    onClick(name, Math.round(at / grain) * grain, closest && Math.abs(closest.at - at) <= tolerance ? closest : null);
  }

  const note = isPlanned ? "planned, so known in advance" : "";
  return { name, note, colour, axis, read, over, click, curves: [], range: [0, 1], height: LOG_LANE + 4, bare: true };
}

/** The events in view that the model is given, and all that are marked: also derived ones, and what came after. */
function eventsOf({ scenario, axis, known }, name) {
  const inView = ({ kind, until }) => kind === name && until > axis.range[0];
  const given = scenario.seen().filter(inView);
  const derived = scenario.derived.filter((event) => inView(event) && event.at <= scenario.origin);
  const later = scenario.happened(name, scenario.reach(name)[1], scenario.instants[known]);
  return { given, marked: [...given, ...derived, ...later] };
}

/** The rate in each known step. A sparse log has none: one event in a step would dwarf the curve. */
function observedRates(frame, name) {
  const { scenario, reply, first, known } = frame;
  const { instants, card } = scenario;
  const { marked } = eventsOf(frame, name);
  if (marked.length < known - first && reply.counts[name].mean < card.horizon) return [];
  return instants.slice(first, known).map((from, index) => {
    const until = instants[first + index + 1];
    const count = marked.filter(({ at }) => from < at && at <= until).length;
    return { from, until, rate: reply.intensity.unit === "1/h" ? (3600 * count) / (until - from) : count };
  });
}

/** In the lane above `y`: a whole sequence as strokes, or each likely event with its window and its chance. */
function drawPredicted(pen, events, colour, y) {
  const sequence = events.filter(({ probability }) => probability === null).map(({ time }) => instant(time));
  pen.strokes(sequence, y - 14, y - 4, colour, sequence.length > pen.width / 12 ? { width: 1, opacity: 0.5 } : {});
  // Where labels would collide, the likeliest event keeps its own.
  const windows = events
    .filter(({ probability }) => probability !== null)
    .sort((a, b) => b.probability - a.probability);
  const labelled = [];
  for (const { time, earliest, latest, probability } of windows) {
    const at = instant(time);
    pen.box(instant(earliest), instant(latest), y - 8, y - 4, colour, 0.5);
    pen.disc(at, y - 6, 2.5, colour);
    if (labelled.some((x) => Math.abs(pen.x(at) - x) < LABEL_WIDTH)) continue;
    pen.label(percent(probability), at, y - 17, colour);
    labelled.push(pen.x(at));
  }
}
