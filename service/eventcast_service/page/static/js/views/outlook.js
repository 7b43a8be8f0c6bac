// A forecast's events in words: how many to expect, and when.

import { instant } from "../clock.js";
import { element, list, listRow } from "../dom.js";
import { counted, number, percent } from "../words.js";

const LISTED = 50;
const unbroken = (text) => text.replaceAll(" ", "\u00a0");

export function forecastOutlook(frame) {
  const { scenario, reply } = frame;
  if (!Object.keys(reply.counts ?? {}).length) return [];
  const names = scenario.card.event_types.filter((name) => Object.hasOwn(reply.counts, name));
  const counts = [element("h2", {}, "How many to expect"), list(names.map((name) => countRow(frame, name)))];
  if (!reply.events) return counts;
  if (!reply.events.length)
    return [...counts, element("p", { className: "hint" }, "No one time stands out as likely.")];
  const cut = reply.events.length > LISTED ? `The first ${LISTED} of ` : "";
  const found =
    reply.events[0].probability === null
      ? `${counted(reply.events.length, "event")} in one predicted sequence.`
      : `${counted(reply.events.length, "likely window")}. The figure is the chance of at least one event in it.`;
  const events = list(reply.events.slice(0, LISTED).map((event) => eventRow(scenario, event)));
  events.classList.add("short");
  return [...counts, element("h2", {}, "When"), element("p", { className: "hint" }, cut + found), events];
}

function countRow({ scenario, reply, last, known }, name) {
  const { mean, quantiles, at_least_one: any } = reply.counts[name];
  const said = (count) => number(count, Math.max(count, 0.1) * 10);
  const remarks = [
    `90% sure of ${number(quantiles["0.05"])} to ${number(quantiles["0.95"])}`,
    any <= 0.99 && `${percent(any)} chance of any`,
    known === last && `happened: ${scenario.happened(name, scenario.origin, scenario.instants[last]).length}`,
  ];
  return listRow(scenario.colour(name), name, remarks.filter(Boolean).map(unbroken).join(" · "), said(mean));
}

function eventRow(scenario, { type, time, earliest, latest, probability }) {
  const { clock } = scenario;
  if (probability === null) return listRow(scenario.colour(type), type, clock.say(time), null);
  const [from, until] = [earliest, latest].map((bound) => clock.say(bound));
  const [day] = from.split(", ");
  const times = from === until ? from : `${from} to ${until.replace(`${day}, `, "")}`;
  const when = clock.daily ? scenario.sayDays(type, instant(earliest), instant(latest)) : times;
  return listRow(scenario.colour(type), type, when, percent(probability));
}
