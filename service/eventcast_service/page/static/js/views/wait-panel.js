// A share for each event type, against the wait for the next event.

import { nearest, otherCurve } from "../charts/curves.js";
import { instant } from "../clock.js";
import { duration, percent } from "../words.js";

/** `field` is probability or certainty. `actual` is the event that really came next, if that is known. */
export function waitPanel({ scenario, reply, other, axis, gaps, names, actual }, field) {
  const x = axis.stops;
  const shares = (answer, type) => answer.types[type][field].slice(-gaps.length);
  const positionOf = (time) => Math.log10(Math.max(instant(time) - instant(reply.origin), gaps[0]));
  const curves = names.flatMap((type) => [
    ...(other ? [otherCurve(x, shares(other.reply, type), scenario.colour(type))] : []),
    { x, y: shares(reply, type), colour: scenario.colour(type), width: 2 },
  ]);

  function read(at) {
    const index = nearest(x, at);
    const share = (type) => shares(reply, type)[index];
    const leaders = names.toSorted((a, b) => share(b) - share(a)).slice(0, 3);
    const wait = `after ${duration(gaps[index], scenario.clock.numbered)}`;
    return [wait, ...leaders.map((type) => `${type} ${percent(share(type))}`)].join(" · ");
  }

  function under(pen) {
    const levels = reply.next_time?.quantiles;
    if (levels) pen.box(positionOf(levels["0.05"]), positionOf(levels["0.95"]), 0, pen.height, "accent", 0.1);
    if (!actual) return;
    const at = positionOf(actual.written.time);
    pen.strokes([at], 0, pen.height, "ink");
    pen.label(`happened: ${actual.written.type}`, at, 9, "ink", pen.x(at) > pen.width / 2 ? -1 : 1);
  }

  const sayLevel = (share) => `${Math.round(100 * share)}%`;
  return { axis, curves, read, under, sayLevel, labelled: true, range: [0, 1], top: actual ? 20 : 6 };
}
