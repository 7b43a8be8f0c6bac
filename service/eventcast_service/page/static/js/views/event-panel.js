// One event type: when it happened, how often it is expected, and when it is predicted.

import { extent, fan, nearest, otherCurve, valuesOf } from "../charts/curves.js";
import { instant } from "../clock.js";
import { counted, number, percent, rateUnit } from "../words.js";

// Pixels for the lane of past events below the curve, and that of predicted ones above it.
const [LOG_LANE, PREDICTION_LANE] = [20, 24];
const LABEL_WIDTH = 27;
const MOMENT = 1e-4;

export function eventPanel(frame, name) {
  const { scenario, reply, other } = frame;
  const log = logPanel(frame, name);
  const { colour } = log;
  const { factor, words } = rateUnit(scenario.card, reply.intensity);
  const scaled = (y) => y.map((value) => value * factor);
  const { mean, quantiles } = reply.intensity.types[name];
  const levels = Object.entries(quantiles).map(([level, y]) => [level, scaled(y)]);
  const rate = { mean: scaled(mean), quantiles: Object.fromEntries(levels) };
  const ends = reply.intensity.times.map(instant);
  const starts = [scenario.origin, ...ends];
  const { clock } = scenario;
  const x = clock.daily && scenario.isDated(name) ? ends : ends.map((end, cell) => (starts[cell] + end) / 2);
  const predicted = reply.events.filter(({ type }) => type === name);
  const observed = observedRates(frame, name, factor);
  // `auto` knows a type only from the events that it is sent.
  const before = other?.reply.intensity?.types[name];
  const curves = [
    ...fan(x, rate.quantiles, colour),
    ...(before ? [otherCurve(x, scaled(before.mean))] : []),
    { x, y: rate.mean, colour, width: 2 },
  ];

  function read(at) {
    if (at <= scenario.origin) return log.read(at);
    const cell = nearest(x, at);
    const top = rate.quantiles["0.95"][cell];
    const [mean, low, high] = [rate.mean[cell], rate.quantiles["0.05"][cell], top].map((y) => number(y, top));
    const when = clock.daily
      ? scenario.sayDays(name, starts[cell], ends[cell])
      : clock.say(reply.intensity.times[cell]);
    return `${when} · ${mean} ${words}, 90% band ${low} to ${high}`;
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
  const { scenario, axis, first, editor } = frame;
  const { clock, instants, timeline, stepLength } = scenario;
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
    for (const { at, change } of marked.filter((event) => event.change || !crowded)) {
      if (isPlanned) pen.diamond(at, head, change ? 5 : 3.5, colour, Boolean(change));
      else pen.disc(at, head, change ? 4 : 2, colour, Boolean(change));
    }
    for (const [index, { at, written }] of marked.entries()) {
      const room = pen.x(marked[index + 1]?.at ?? Infinity) - pen.x(at);
      if (isPlanned && "value" in written && room > LABEL_WIDTH) pen.label(number(written.value), at, head, colour, 1);
    }
  }

  function read(at) {
    const row = first + nearest(axis.stops, at);
    // A day's events are those on that date, and a shorter step's are those up to its time.
    const [from, until] = clock.daily
      ? [instants[row], instants[row + 1] ?? instants[row] + stepLength]
      : [(instants[row - 1] ?? -Infinity) + MOMENT, instants[row] + MOMENT];
    const found = marked.filter((event) => event.at < until && (event.at >= from || event.until > from));
    const count = found.length ? counted(found.length, "event") : "none";
    if (found.length !== 1) return `${clock.say(timeline.times[row])} · ${count}`;
    const [{ written }] = found;
    return clock.sayEvent(found[0]) + ("value" in written ? ` · size ${number(written.value)}` : "");
  }

  function drag(from, to, slack) {
    const under = given.filter(({ at, until }) => at - slack <= from && from <= until + slack);
    const event =
      under[
        nearest(
          under.map(({ at }) => at),
          from,
        )
      ] ?? null;
    const onStep = (at) => axis.stops[nearest(axis.stops, at)];
    if (Math.abs(to - from) <= slack) editor.point(name, onStep(to), event);
    else if (event) editor.move(event, onStep(event.at + to - from));
  }

  const note = isPlanned ? "planned, so known in advance" : "";
  return { name, note, colour, axis, read, over, drag, curves: [], range: [0, 1], height: LOG_LANE + 8, bare: true };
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
function observedRates(frame, name, factor) {
  const { scenario, reply, first, known } = frame;
  const { instants, horizon } = scenario;
  const { marked } = eventsOf(frame, name);
  if (marked.length < known - first && reply.counts[name].mean < horizon) return [];
  return instants.slice(first, known).map((from, index) => {
    const until = instants[first + index + 1];
    const count = marked.filter(({ at }) => from < at && at <= until).length;
    return { from, until, rate: reply.intensity.unit === "1/h" ? (3600 * factor * count) / (until - from) : count };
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
