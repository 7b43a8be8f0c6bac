// Adding, moving and removing events: by the form, or with a mouse on a chart.

import { DAY, instant, isoOf } from "../clock.js";
import { button, byId, element, listRow, offer, refill } from "../dom.js";
import { effectRows } from "../views/effects.js";
import { counted, number, signed } from "../words.js";
import { setPlanned } from "./files.js";
import { LONGEST } from "./horizon.js";

const LISTED = 30;
const QUARTER_HOUR = 900;

export function connectEditor(reload, changed) {
  const [type, time, end, value, all] = ["type", "time", "end", "value", "all"].map((name) => byId(`event-${name}`));
  let scenario = null;
  let shownFor = "";
  let editing = null;
  let start = NaN;

  /** `worth` is what each coming plan adds. A total has a plan of its own only if its ids share their events. */
  function show(shown, worth, isTotal = false) {
    const { card, timeline, view, origin } = (scenario = shown);
    const isById = Boolean(timeline.reading?.sheets.some(hasEventsById));
    byId("editor").hidden = !card.event_types.length;
    byId("editing").hidden = isTotal && isById;
    byId("choose-id").hidden = !byId("editing").hidden;
    if (byId("editor").hidden || byId("editing").hidden) return;
    const ids = timeline.reading?.ids ?? [];
    byId("all-field").hidden = isTotal || ids.length < 2;
    byId("all-name").textContent = `Make changes for all ${counted(ids.length, "id")}`;
    const situation = JSON.stringify([card.name, timeline.id, origin, card.event_types, card.lasting_types]);
    if (situation !== shownFor) {
      all.checked = view.forAll ?? !isById;
      offer(type, card.event_types, commonest());
    }
    const isGone = editing && !scenario.events.some(({ written }) => written === editing.written);
    if (situation !== shownFor || isGone) fill(null);
    shownFor = situation;
    byId("undo").hidden = !view.changes.length;
    const plans = scenario.plans();
    const past = scenario.seen().filter(({ at }) => !scenario.stepped || at <= origin);
    const listed = [
      ...past.filter(({ change }) => change).map((event) => row(event)),
      ...plans.map((event, at) => row(event, worth[at])),
    ];
    refill(byId("planned-events"), listed, byId("editor-title"));
    const recent = past
      .filter(({ change }) => !change)
      .slice(-LISTED)
      .reverse();
    byId("recent").hidden = !recent.length;
    refill(
      byId("recent-events"),
      recent.map((event) => row(event)),
      byId("editor-title"),
    );
  }

  const hasEventsById = ({ role, columns }) => role === "events" && columns.some(({ use }) => use === "id");
  const ofType = (kind) => scenario.logged.filter((event) => event.kind === kind);
  const forAll = () => all.checked && !byId("all-field").hidden;
  // auto can be told of any type that it is planned.
  const canPlan = (kind) => scenario.isPlanned(kind) || (scenario.isAuto && scenario.card.variables.length > 0);
  // But an alarm, which comes at any time, is more likely to be supposed than planned.
  const isLikePlans = (kind) =>
    scenario.isPlanned(kind) ||
    (canPlan(kind) && (scenario.clock.numbered || ofType(kind).every(({ at }) => at % QUARTER_HOUR === 0)));

  function commonest() {
    const { planned_types: planned, event_types: types } = scenario.card;
    return (planned.length ? planned : types).toSorted((a, b) => ofType(b).length - ofType(a).length)[0];
  }

  /** An event like the last of its type, at the first time that is likely to be meant. */
  function suggestion(kind) {
    const { origin, instants, stepped, row, horizon } = scenario;
    const like = ofType(kind).at(-1) ?? { at: 0, until: 0, written: {} };
    let at = origin;
    if (!stepped) {
      // The origin is an event, and a tie with it would be unusual: suggest a typical wait after it.
      const gaps = instants.slice(1).map((later, index) => later - instants[index]);
      at += gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 0;
    } else if (isLikePlans(kind)) {
      const taken = scenario.events.filter((event) => event.kind === kind && event.until >= origin);
      const ahead = instants.slice(row + 1, row + horizon + 1);
      at = ahead.find((step) => !taken.some(({ at, until }) => step === at || (at < step && step < until))) ?? ahead[0];
    }
    return { at, until: later(at, like), written: like.written };
  }

  /** The end of an event that starts at `at` and lasts as long as `like`, on the clock's face. */
  function later(at, like) {
    const { clock } = scenario;
    return clock.instantOfWall(clock.wall(at) + clock.wall(like.until) - clock.wall(like.at));
  }

  /** Shows an event to be changed, or with null one to be added. */
  function fill(event) {
    const { clock, card } = scenario;
    editing = event;
    if (event) type.value = event.kind;
    const [kind, others] = [type.value, ofType(type.value)];
    const { at, until, written } = event ?? suggestion(kind);
    const onDays = [...others, { at, until }].every(({ at, until }) => clock.isMidnight(at) && clock.isMidnight(until));
    const inDays = onDays && (others.length > 0 || clock.daily) ? "date" : "datetime-local";
    for (const field of [time, end]) Object.assign(field, { type: clock.numbered ? "number" : inDays, step: "any" });
    byId("event-form").className = time.type;
    write(time, (start = at));
    write(end, until > at ? until : NaN);
    value.value = written.value ?? "";
    const lasts = card.lasting_types.includes(kind);
    byId("end-field").hidden = !lasts;
    byId("value-field").hidden = others.length > 0 && !others.some(({ written }) => "value" in written);
    byId("time-name").textContent = time.type === "date" ? (lasts ? "First day" : "Day") : lasts ? "From" : "At";
    byId("end-name").textContent = time.type === "date" ? "Last day" : "Until";
    byId("event-verb").textContent = event ? "Change" : isLikePlans(kind) ? "Plan one more" : "Suppose one more";
    byId("event-save").textContent = event ? "Save" : "Add";
    byId("event-cancel").hidden = !event;
    byId("event-problem").textContent = "";
    const effects = effectRows(scenario, kind);
    byId("effects").replaceChildren(...effects);
    byId("effects-field").hidden = !effects.length;
  }

  // A last day is included, so the event ends at the midnight after it.
  const extra = (field) => (field === end && field.type === "date" ? DAY : 0);

  function write(field, at) {
    const { clock } = scenario;
    if (Number.isNaN(at) || clock.numbered) field.value = Number.isNaN(at) ? "" : at;
    else field.value = isoOf(Math.floor(clock.wall(at)) - extra(field)).slice(0, field.type === "date" ? 10 : 19);
  }

  function read(field) {
    const { clock } = scenario;
    if (clock.numbered || field.value === "") return field.valueAsNumber;
    return clock.instantOfWall(instant(field.type === "date" ? `${field.value}T00:00` : field.value) + extra(field));
  }

  function row(event, worth) {
    const { written, change, kind } = event;
    const when = scenario.clock.sayEvent(event);
    const remarks = [
      when,
      "value" in written && `size\u00a0${number(written.value, written.value / 100)}`,
      worth !== undefined && `${signed(scenario.overHorizon(worth))}\u00a0${scenario.card.variables[0]}`,
    ];
    const action = (text, onclick) =>
      button(text, onclick, { ariaLabel: `${text} ${written.type}, ${when}`, name: `${text} ${written.type} ${when}` });
    const edit = action("Edit", () => {
      fill(event);
      time.focus();
    });
    const remove = action("Remove", () => {
      scenario.change(event, null, forAll());
      changed();
    });
    const name = change ? `${written.type} (${change.old ? "changed" : "added"})` : written.type;
    const buttons = element("span", {}, kind !== undefined && edit, remove);
    return listRow(scenario.colour(kind), name, remarks.filter(Boolean).join(" · "), buttons);
  }

  /** Why the model would not see this event, or "" if it would. */
  function objection({ kind, at, until, written }, old) {
    const { clock, origin, stepLength, isAuto } = scenario;
    const [from, known] = scenario.reach(kind);
    const last = isAuto && canPlan(kind) ? origin + (LONGEST - 1) * stepLength : known;
    const said = (bound) => clock.say(clock.write(Math.floor(bound)));
    // A log may well have two at once, but nobody means to add the same one twice.
    const isTwin = (one) => one.at === at && one.kind === kind && old?.at !== at && (one.change || at > origin);
    if (at > last && canPlan(kind)) return `Choose a time up to ${said(last)}: the model looks no further ahead.`;
    if (at > last) return `Choose a time up to ${said(last)}: this type of event is forecast, not planned.`;
    if (until <= from) return `Choose a time after ${said(from)}: the model looks no further back.`;
    if (until < at || (until === at && "end" in written)) return "Choose an end after the start.";
    return scenario.events.some(isTwin) ? "There is already such an event at that time." : "";
  }

  /** Puts an event in the place of `old`, or with null adds it. Returns whether that could be done. */
  function put(old, name, at, until, size) {
    const { clock, view, origin, stepLength, horizon, isAuto } = scenario;
    const written = { time: clock.write(at), type: name };
    if (!Number.isNaN(size)) written.value = size;
    if (!Number.isNaN(until)) written.end = clock.write(until);
    const event = scenario.placed(written);
    if ((byId("event-problem").textContent = objection(event, old))) return false;
    scenario.change(old, written, forAll());
    const ahead = Math.min(Math.ceil((event.until - origin) / stepLength), LONGEST);
    const [isNewPlan, isBeyond] = [at > origin && !scenario.isPlanned(event.kind), at > origin && ahead > horizon];
    if (isAuto && isNewPlan) {
      setPlanned(name, true);
      view.madePlanned = [...(view.madePlanned ?? []), name];
    }
    if (scenario.stepped && isBeyond) view.horizon = ahead;
    ((isAuto && isNewPlan) || (scenario.stepped && isBeyond) ? reload : changed)();
    return true;
  }

  byId("event-form").onsubmit = (submitted) => {
    submitted.preventDefault();
    const [at, until] = [read(time), byId("end-field").hidden ? NaN : read(end)];
    if (Number.isNaN(at)) return void (byId("event-problem").textContent = "Say when it happens.");
    const name = editing?.kind === type.value ? editing.written.type : type.value;
    if (put(editing, name, at, until, byId("value-field").hidden ? NaN : value.valueAsNumber)) editing &&= fill(null);
  };
  byId("event-form").oninput = () => (byId("event-problem").textContent = "");
  type.onchange = () => fill(null);
  all.onchange = () => (scenario.view.forAll = all.checked);
  // An event that is moved keeps its length.
  time.oninput = () => {
    const [at, until] = [read(time), read(end)];
    if (!(Math.abs(at - scenario.origin) < 100 * 366 * DAY)) return; // a year that is half typed
    if (until > start) write(end, later(at, { at: start, until }));
    start = at;
  };
  byId("event-cancel").onclick = () => {
    byId("event-save").focus();
    fill(null);
  };
  byId("undo").onclick = () => {
    byId("event-save").focus();
    const { view } = scenario;
    view.changes = [];
    // A type that a change made known in advance is forecast again, unless a kept plan may need it.
    const types = view.kept.length ? [] : (view.madePlanned?.splice(0) ?? []);
    for (const name of types) setPlanned(name, false);
    (types.length ? reload : changed)();
  };

  /** A click on a chart changes nothing: it opens the event under it in the form, or proposes one there. */
  function point(kind, at, event) {
    type.value = kind;
    fill(event);
    if (!event) {
      write(time, at);
      time.oninput();
    }
    time.focus();
  }

  function move(event, at) {
    put(event, event.written.type, at, event.until > event.at ? later(at, event) : NaN, event.written.value ?? NaN);
  }

  return { show, point, move };
}
