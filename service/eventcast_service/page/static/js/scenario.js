// A history, with the origin, the horizon and the changes that the user chose, and the requests that follow from them.

import { colourNumber } from "./charts/theme.js";
import { Clock, DAY, instant } from "./clock.js";
import { stepSeconds } from "./words.js";

// For models that count events and not steps: how many recent ones are scored and shown.
export const RECENT_EVENTS = 60;
const MOMENT = 0.001;

export class Scenario {
  /** `view` is the session's, and changes are written into it. */
  constructor(timeline, view) {
    const card = (this.card = timeline.card);
    this.timeline = timeline;
    this.view = view;
    this.stepped = card.routes.includes("/forecast");
    this.isAuto = card.family === "auto";
    this.clock = new Clock(timeline.times, card.step);
    this.instants = timeline.times.map(instant);
    this.horizon = Math.min(view.horizon ?? card.horizon, card.horizon);
    const row = timeline.times.indexOf(view.origin);
    this.row = timeline.first <= row && row < timeline.last ? row : timeline.last;
    this.kinds = new Map([...card.event_types.map((name) => [name, name]), ...timeline.kinds]);
    this.logged = timeline.events.map((event) => this.placed(event));
    // The model derives these from jumps in the series, so they are shown but neither sent nor edited.
    const logged = new Set(this.logged.map(({ at, kind }) => `${at} ${kind}`));
    this.derived = timeline.derived
      .map((event) => this.placed(event))
      .filter(({ at, kind }) => !logged.has(`${at} ${kind}`));
  }

  get origin() {
    return this.instants[this.row];
  }

  moveTo(row) {
    this.row = Math.max(row, this.timeline.first);
    this.view.origin = this.looksBack ? this.timeline.times[this.row] : null;
  }

  /** Whether the origin has been moved back, so that some of what followed is known. */
  get looksBack() {
    return this.row < this.timeline.last;
  }

  /** The mean length of a step. */
  get stepLength() {
    return (this.instants.at(-1) - this.instants[0]) / (this.instants.length - 1);
  }

  /** Whether the horizon is summed or averaged. What is measured many times a day is more often a level. */
  get statistic() {
    const { card, view } = this;
    return view.statistic ?? (stepSeconds(card) >= DAY || card.cumulative.length ? "sum" : "mean");
  }

  /** A sum over the horizon, as that statistic. */
  overHorizon(total) {
    return this.statistic === "sum" ? total : total / this.horizon;
  }

  get events() {
    return this.changedBy(this.view.changes);
  }

  /** The log with some changes made, in time order. Each is {id, old, new}, and with a null id is for every id. */
  changedBy(changes) {
    const events = [...this.logged];
    for (const change of changes.filter(({ id }) => id === null || id === this.timeline.id)) {
      if (change.old) {
        const { at } = this.placed(change.old);
        const index = events.findIndex((event) => event.at === at && event.written.type === change.old.type);
        if (index < 0) continue;
        events.splice(index, 1);
      }
      // The files may have been changed since.
      const fits = this.kinds.has(change.new?.type) && this.clock.numbered === (typeof change.new.time === "number");
      if (fits) events.push({ ...this.placed(change.new), change });
    }
    return events.sort((a, b) => a.at - b.at);
  }

  /** With no `event` this adds `written`, and with no `written` it removes `event`. */
  change(event, written, forAll) {
    const { view } = this;
    const id = forAll ? null : this.timeline.id;
    // Changing one's own change replaces it. Kept plans share the old one, so it is not written to.
    const earlier = event?.change?.id === id ? event.change : null;
    const old = earlier ? earlier.old : (event?.written ?? null);
    const made =
      JSON.stringify(old) === JSON.stringify(written) ? [] : [{ id, old, new: written, origin: this.origin }];
    view.changes = earlier ? view.changes.flatMap((one) => (one === earlier ? made : one)) : [...view.changes, ...made];
  }

  colour(kind) {
    const index = this.card.event_types.indexOf(kind);
    return index < 0 ? "muted" : colourNumber(index);
  }

  isPlanned(kind) {
    return this.card.planned_types.includes(kind);
  }

  /** Whether a type's events are known by their date alone, and so stand at midnight. */
  isDated(kind) {
    return [...this.logged, ...this.derived].every((event) => event.kind !== kind || this.clock.isMidnight(event.at));
  }

  /** On a clock of days, those on which an event in (from, until] falls. A date stands at its first moment. */
  sayDays(kind, from, until) {
    const { clock } = this;
    const [start, end] = [from, until].map((bound) => clock.wall(bound) / DAY);
    const last = this.isDated(kind) ? Math.floor(end) : Math.ceil(end) - 1;
    const first = Math.min(Math.floor(start) + Number(this.isDated(kind)), last);
    return clock.sayEvent({ at: clock.instantOfWall(first * DAY), until: clock.instantOfWall((last + 1) * DAY) });
  }

  /** The plans among `events` that are still to come. */
  plans(events = this.events) {
    return this.stepped ? this.seen(events).filter(({ at }) => at > this.origin) : [];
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
    const known = events.filter(({ at, change }) => at <= this.origin || change?.origin === this.origin);
    return known.slice(-this.card.context - RECENT_EVENTS);
  }

  /** What really happened to one type in (from, until], whatever the changes. */
  happened(kind, from, until) {
    return [...this.logged, ...this.derived].filter(
      (event) => event.kind === kind && from < event.at && event.at <= until,
    );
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
    if (this.horizon < card.horizon) body.horizon = this.horizon;
    // Events that are known by their date alone would make a spike of one part of each day.
    if (this.clock.daily && card.event_types.length > card.planned_types.length) body.resolution = 1;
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
    const { origin, horizon, resolution, ...body } = this.request(
      this.events,
      Math.min(this.card.context + steps, this.row),
    );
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

  placed(written) {
    const at = instant(written.time);
    return { written, at, until: "end" in written ? instant(written.end) : at, kind: this.kinds.get(written.type) };
  }
}
