// The whole horizon in a few figures: its total or average, and what a plan gains.

import { sum } from "../comparison.js";
import { byId, element, listRow, offer } from "../dom.js";
import { counted, number, range, signed, steps, withUnit } from "../words.js";
import { explained, whyRows } from "./bar-panels.js";

export const SPANS = [{ statistic: "sum" }, { statistic: "mean" }];
const FEW_EXAMPLES = 10;

export function showSummary(frame) {
  if ((byId("summary").hidden = !frame?.reply.spans?.length)) return;
  const { scenario, reply, known, last } = frame;
  const { card, horizon, timeline, row, statistic } = scenario;
  byId("statistic").value = statistic;
  const { values } = reply.spans.find((span) => span.statistic === statistic);
  const rows = card.variables.flatMap((name) => {
    const { mean, quantiles } = values[name];
    const isMeter = card.cumulative.includes(name);
    const measured = timeline.series[name].slice(row + 1, last + 1);
    const happened = known === last && !isMeter && !measured.includes(null) && sum(measured);
    const remarks = [
      isMeter && "its rise",
      `90% sure of ${range(quantiles, mean)}`,
      happened !== false && `happened: ${number(scenario.overHorizon(happened), mean)}`,
    ];
    const remark = remarks.filter(Boolean).join(" · ");
    return [listRow("accent", withUnit(name, card), remark, number(mean)), ...whyRows(frame, name)];
  });
  offer(byId("why"), card.variables, explained(frame));
  byId("why-field").hidden = !reply.explanation || card.variables.length < 2;
  byId("summary-title").textContent = `Over ${steps(horizon, card)}`;
  byId("summary-rows").replaceChildren(element("ul", { className: "rows tall", tabIndex: 0 }, ...rows));
}

/** `other` is the plan that is compared with, and what is gained on it. */
export function showGain(scenario, reply, other) {
  if (!other || !scenario.stepped) return byId("gain").replaceChildren();
  const { card, horizon } = scenario;
  const say = (total, size) => signed(scenario.overHorizon(total), scenario.overHorizon(size));
  const series = [...other.series].map(([name, { total }]) => {
    const before = sum(other.reply.series.values[name].mean);
    const remarks = [
      before > 0 && !card.cumulative.includes(name) && `${signed((100 * total.mean) / before, 10)}%`,
      total.quantiles && `90% sure of ${range(total.quantiles, total.mean, say)}`,
    ];
    const size = Math.max(Math.abs(total.mean), Math.abs(before) / 100);
    return listRow("gain", withUnit(name, card), remarks.filter(Boolean).join(" · "), say(total.mean, size));
  });
  const counts = Object.entries(reply.counts ?? {}).flatMap(([name, { mean }]) => {
    const before = other.reply.counts?.[name]?.mean;
    if (before === undefined) return [];
    const said = (count) => number(count, Math.max(mean, before));
    const remark = `from ${said(before)} to ${said(mean)} expected`;
    return listRow(scenario.colour(name), name, remark, signed(mean - before, Math.max(mean, before)));
  });
  const few = Object.entries(other.examples).filter(([, count]) => count < FEW_EXAMPLES);
  const doubts = few.map(([type, count]) => ` The effect of ${type} is learned from ${counted(count, "past event")}.`);
  const whose = other.name.replace(/^(The|No)/, (word) => word.toLowerCase());
  const isAverage = series.length > 0 && scenario.statistic === "mean";
  const hint = `${isAverage ? "On average over" : "Over"} ${steps(horizon, card)}, against ${whose}.${doubts.join("")}`;
  const rows = element("ul", { className: "rows" }, ...series, ...counts);
  byId("gain").replaceChildren(element("p", { className: "hint" }, hint), rows);
}
