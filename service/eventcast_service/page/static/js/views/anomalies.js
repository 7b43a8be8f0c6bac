// How strange each recent event was, as a chart and as a list.

import { timeAxis } from "../charts/axes.js";
import { extent, nearest } from "../charts/curves.js";
import { goTo } from "../charts/stack.js";
import { instant } from "../clock.js";
import { button, element, list, listRow } from "../dom.js";
import { RECENT_EVENTS } from "../scenario.js";
import { counted, number, percent } from "../words.js";

const SCALE = "A higher score is stranger. Only its order matters, so ordinary events often score below zero.";
const FEWEST_LISTED = 3;
const recent = (reply) => reply.events.slice(-RECENT_EVENTS);
const colourOf = (scenario, { type }) => scenario.colour(scenario.kinds.get(type));

function verdict({ score, probability, anomalous }) {
  if (score === null) return anomalous ? "a type never seen in training" : "the first event has no score";
  return `score ${number(score, 10)}, type ${percent(probability)} likely`;
}

export function anomalyPanel(scenario, reply) {
  const events = recent(reply);
  const x = events.map(({ time }) => instant(time));
  const margin = (x.at(-1) - x[0]) / 50 || 1;
  // Events at one time are each a stop, a hair apart.
  const stops = x.map((at, index) => at + (index * margin) / 1e5);
  const axis = { ...timeAxis(scenario.clock, x[0] - margin, x.at(-1) + margin), stops, home: x.length };
  const threshold = reply.thresholds.distributional;
  const range = extent([[threshold], events.map(({ score }) => score)]);

  function over(pen) {
    events.forEach((event, index) => {
      const y = pen.y(event.score ?? range[event.anomalous ? 1 : 0]);
      pen.strokes([x[index]], y, pen.height, colourOf(scenario, event), { width: 1, opacity: 0.35 });
      if (event.anomalous) pen.disc(x[index], y, 7, "error", true);
      pen.disc(x[index], y, 2.5, colourOf(scenario, event), event.score === null);
    });
  }

  function read(at) {
    const event = events[nearest(stops, at)];
    return `${scenario.clock.say(event.time)} · ${event.type} · ${verdict(event)}`;
  }

  const curves = [{ x: axis.range, y: [threshold, threshold], colour: "error", width: 1, dash: [5, 4] }];
  const caption = { name: "How strange each recent event was", note: "anomalous above the dashed line" };
  return { ...caption, axis, curves, range, over, read, height: 170, top: 12, bottom: 10, labelled: true };
}

/** The flagged events and at least a few, the strangest first. Each leads to its place on the chart of `axis`. */
export function strangeEvents(scenario, reply, axis) {
  const events = recent(reply);
  const flagged = events.filter(({ anomalous }) => anomalous).length;
  const strangeness = ({ score, anomalous }) => score ?? (anomalous ? Number.MAX_VALUE : -Number.MAX_VALUE);
  const ranked = events.toSorted((a, b) => b.anomalous - a.anomalous || strangeness(b) - strangeness(a));
  const rows = ranked.slice(0, Math.max(flagged, FEWEST_LISTED)).map((event) => {
    const when = scenario.clock.say(event.time);
    const show = button("Show", () => goTo(axis, events.indexOf(event)).focus(), {
      ariaLabel: `Show ${event.type}, ${when}`,
    });
    const remark = `${when} · ${verdict(event)}${event.anomalous ? " · flagged" : ""}`;
    return listRow(colourOf(scenario, event), event.type, remark, show);
  });
  const found = `${flagged || "None"} of the last ${counted(events.length, "event")} ${flagged > 1 ? "are" : "is"} flagged.`;
  const rate = `About ${number(100 * reply.false_alarm_rate)}% of ordinary ones are.`;
  const hint = element("p", { className: "hint" }, `${found} ${rate} ${SCALE}`);
  return [element("h2", {}, "The strangest events"), hint, Object.assign(list(rows), { id: "strangest" })];
}
