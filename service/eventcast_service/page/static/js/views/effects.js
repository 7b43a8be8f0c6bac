// What one event of a type was learned to do: a small curve against the lag for each thing that it acts on.

import { coloured, listRow } from "../dom.js";
import { signed, steps } from "../words.js";

const [WIDTH, HEIGHT, MARGIN] = [96, 34, 2];

export function effectRows(scenario, type) {
  const { card, timeline } = scenario;
  return timeline.effects
    .filter((effect) => effect.type === type)
    .map((effect) => {
      const departures = effect.values.map((value) => (effect.kind === "multiplies" ? value - 1 : value));
      const peak = departures.reduce(
        (best, value, at) => (Math.abs(value) > Math.abs(departures[best]) ? at : best),
        0,
      );
      const lag = effect.lags[peak];
      const when = lag === 0 ? "at once" : `${steps(Math.abs(lag), card)} ${lag > 0 ? "after" : "before"}`;
      const remark = departures[peak] ? `up to ${amount(effect, departures[peak], card)}, ${when}` : "none found";
      return listRow(
        scenario.colour(type),
        effect.target,
        remark,
        coloured(curve(effect, departures), scenario.colour(type)),
      );
    });
}

function amount({ kind, target }, departure, card) {
  if (kind === "multiplies") return `${signed(100 * departure)}%`;
  if (kind === "rate") return `${signed(departure)} in the count a step`;
  return Object.hasOwn(card.units, target) ? `${signed(departure)} ${card.units[target]}` : signed(departure);
}

function curve({ lags }, departures) {
  const [low, high] = [Math.min(0, ...departures), Math.max(0, ...departures)];
  const x = (lag) => (WIDTH * (lag - lags[0])) / (lags.at(-1) - lags[0] || 1);
  const y = (value) => MARGIN + ((HEIGHT - 2 * MARGIN) * (high - value)) / (high - low || 1);
  const drawing = shape("svg", { class: "effect", width: WIDTH, height: HEIGHT, "aria-hidden": "true" });
  drawing.append(
    shape("line", { x1: 0, x2: WIDTH, y1: y(0), y2: y(0) }),
    shape("polyline", { points: lags.map((lag, index) => `${x(lag)},${y(departures[index])}`).join(" ") }),
  );
  return drawing;
}

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}
