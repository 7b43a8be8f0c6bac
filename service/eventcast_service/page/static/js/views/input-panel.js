// What the model is given and does not forecast: covariates, past covariates and holidays.

import { extent, nearest, valuesOf } from "../charts/curves.js";
import { colourNumber } from "../charts/theme.js";
import { instant } from "../clock.js";
import { number, withUnit } from "../words.js";

const LANE = 24;
const LETTER_WIDTH = 7;

/** A known covariate is shown through the horizon, and a past one up to the origin. */
export function inputPanel({ scenario, axis, first, last }, name) {
  const { card, row, instants, timeline, clock } = scenario;
  const isKnown = card.covariates.includes(name);
  const until = isKnown ? last : row;
  const cells = (isKnown ? timeline.covariates : timeline.past_covariates)[name].slice(first, until + 1);
  const x = instants.slice(first, until + 1);
  const isText = Object.hasOwn(card.categories, name);
  const drawn = isText ? categoryLane(x, cells, card.categories[name]) : numberLine(x, cells);

  function read(at) {
    const index = nearest(axis.stops, at);
    const [cell, when] = [cells[index], clock.say(timeline.times[first + index])];
    if (cell === undefined) return `${when} · not known in advance`;
    if (cell === null) return `${when} · missing`;
    return `${when} · ${isText ? cell : number(cell, drawn.range[1] - drawn.range[0])}`;
  }

  return {
    name: withUnit(name, card),
    axis,
    read,
    note: isKnown ? "known in advance" : "known up to the origin",
    ...drawn,
  };
}

export function holidayPanel({ scenario, axis }) {
  const { card, timeline, clock } = scenario;
  const days = timeline.holidays
    .map((day) => ({ ...day, at: instant(day.time) }))
    .filter(({ at }) => axis.range[0] <= at && at <= axis.range[1]);
  const positions = days.map(({ at }) => at);

  function over(pen) {
    pen.strokes(positions, 2, pen.height, "ink");
    for (const [index, { at, name }] of days.entries()) {
      const room = pen.x(positions[index + 1] ?? Infinity) - pen.x(at);
      if (room > LETTER_WIDTH * (name.length + 1)) pen.label(name, at, pen.height / 2, "ink", 1);
    }
  }

  function read(at) {
    const day = days[nearest(positions, at)];
    return day ? `${clock.say(day.time)} · ${day.name}` : "none in view";
  }

  return { name: `holidays of ${card.holidays}`, axis, read, note: days.length ? "" : "none in view", ...lane(over) };
}

const lane = (over) => ({ over, curves: [], range: [0, 1], height: LANE, bare: true });

function numberLine(x, y) {
  const curves = [{ x, y, colour: "muted" }];
  return { curves, range: extent(y.some((cell) => cell !== null) ? valuesOf(curves) : [[0]]), height: 60 };
}

/** Each run of one category is a box, with its name where that fits. */
function categoryLane(x, cells, categories) {
  const edge = (index) => (index <= 0 ? x[0] : (x[index - 1] + (x[index] ?? x[index - 1])) / 2);
  const starts = [...cells.keys()].filter((index) => index === 0 || cells[index] !== cells[index - 1]);
  return lane((pen) => {
    for (const [run, start] of starts.entries()) {
      if (cells[start] === null) continue;
      const [text, from, until] = [String(cells[start]), edge(start), edge(starts[run + 1] ?? cells.length)];
      const code = categories.indexOf(text);
      pen.box(from, until, 2, pen.height, code < 0 ? "muted" : colourNumber(code), 0.3);
      const fits = pen.x(until) - pen.x(from) > LETTER_WIDTH * text.length;
      if (fits) pen.label(text, (from + until) / 2, pen.height / 2 + 1, "ink");
    }
  });
}
