// A history, with the origin and the edits that the user chose, and the request that follows from them.

import { colourNumber } from "./charts/theme.js";
import { Clock, instant } from "./clock.js";

// For models that count events and not steps: how many recent ones are scored and shown.
export const RECENT_EVENTS = 60;
const MOMENT = 0.001;

export class Scenario {
  constructor(timeline) {
    const card = (this.card = timeline.card);
    this.timeline = timeline;
    this.stepped = card.routes.includes("/forecast");
    this.clock = new Clock(timeline.times);
    this.instants = timeline.times.map(instant);
    this.row = timeline.last;
    this.kinds = new Map([...card.event_types.map((name) => [name, name]), ...timeline.kinds]);
    this.logged = timeline.events.map((event) => this.#placed(event));
    // The model derives these from jumps in the series, so they are shown but neither sent nor edited.
    const logged = new Set(this.logged.map(({ at, kind }) => `${at} ${kind}`));
    this.derived = timeline.derived
      .map((event) => this.#placed(event))
      .filter(({ at, kind }) => !logged.has(`${at} ${kind}`));
    this.undo();
  }

  get origin() {
    return this.instants[this.row];
  }

  /** Whether the origin has been moved back, so that some of what followed is known. */
  get looksBack() {
    return this.row < this.timeline.last;
  }

  /** The log with the edits made, in time order. */
  get events() {
    return [...this.logged.filter((event) => !this.removed.has(event)), ...this.added].sort((a, b) => a.at - b.at);
  }

  colour(kind) {
    const index = this.card.event_types.indexOf(kind);
    return index < 0 ? "muted" : colourNumber(index);
  }

  isPlanned(kind) {
    return this.card.planned_types.includes(kind);
  }

  /** The instants between which an event of this type can be part of the request. */
  reach(kind, context = this.card.context) {
    if (!this.stepped) return [-Infinity, Infinity];
    const { horizon, reading } = this.card;
    const from = this.instants[this.row - context];
    if (!this.isPlanned(kind)) return [from, this.origin];
    // The last period may be timed by its start. A bundle of format 1, which has no `reading`, stops there.
    const last = this.row + horizon;
    return [from, reading === null ? this.instants[last] : this.instants[last + 1] - MOMENT];
  }

  /** Those of `events` that the model is given. */
  seen(events = this.events, context = this.card.context) {
    const inReach = ({ at, until, kind }) => this.reach(kind, context)[0] < until && at <= this.reach(kind)[1];
    if (this.stepped) return events.filter(inReach);
    // With no steps the last event is the origin, so one added here may come later and take its place.
    const known = events.filter(({ at, addedAtRow }) => at <= this.origin || addedAtRow === this.row);
    return known.slice(-this.card.context - RECENT_EVENTS);
  }

  /** What really happened to one type in (from, until], whatever the edits. */
  happened(kind, from, until) {
    return [...this.logged, ...this.derived].filter(
      (event) => event.kind === kind && from < event.at && event.at <= until,
    );
  }

  get edited() {
    return this.added.length + this.removed.size > 0;
  }

  add(at, type, value, until) {
    const event = { time: this.clock.write(at), type, ...(value !== undefined && { value }) };
    if (until !== undefined) event.end = this.clock.write(until);
    this.added.push({ ...this.#placed(event), added: true, addedAtRow: this.row });
  }

  remove(event) {
    if (event.added) this.added = this.added.filter((other) => other !== event);
    else this.removed.add(event);
  }

  undo() {
    this.added = [];
    this.removed = new Set();
  }

  request(events = this.events, context = this.card.context) {
    const { card, timeline, row } = this;
    const sent = (keep) =>
      this.seen(events, context)
        .filter(keep)
        .map(({ written }) => written);
    const body = { model: card.name, ...card.request, ...(timeline.id !== null && { id: timeline.id }) };
    body.events = sent(({ at }) => !this.stepped || at <= this.origin);
    if (!this.stepped) return body;
    body.origin = timeline.times[row];
    const first = row - context + 1;
    const measured = { ...timeline.series, ...timeline.past_covariates };
    if (card.variables.length) body.series = this.#table(measured, first, row);
    if (card.static.length) body.static = timeline.static;
    if (card.covariates.length) body.covariates = this.#table(timeline.covariates, first, row + card.horizon);
    if (card.planned_types.length) body.planned_events = sent(({ at }) => at > this.origin);
    return body;
  }

  /** For /anomalies: the last `steps` up to the origin, behind as much of their context as there is. */
  anomalyRequest(steps) {
    const { origin, ...body } = this.request(this.events, Math.min(this.card.context + steps, this.row));
    return { ...body, since: this.timeline.times[this.row - steps + 1] };
  }

  #table(columns, first, last) {
    const cut = (column) => column.slice(first, last + 1);
    const values = Object.fromEntries(Object.entries(columns).map(([name, column]) => [name, cut(column)]));
    const times = cut(this.timeline.times);
    // One date cannot tell the 30th of each month from its end, and one offset cannot tell when the clocks change.
    return /(mo|q|y)$/.test(this.card.step) || this.clock.periods.length > 1
      ? { times, values }
      : { start: times[0], values };
  }

  #placed(written) {
    const at = instant(written.time);
    return { written, at, until: "end" in written ? instant(written.end) : at, kind: this.kinds.get(written.type) };
  }
}
