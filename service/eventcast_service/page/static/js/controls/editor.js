// Adding and removing events, by form or by a click on a chart.

import { instant, isoOf } from "../clock.js";
import { byId, element, listRow, offer } from "../dom.js";
import { effectRows } from "../views/effects.js";

const LISTED = 30;
// As in layout.css: the form is then under the charts, and not beside them.
const ONE_COLUMN = matchMedia("(max-width: 940px)");

export function connectEditor(changed) {
  const [type, time, end, value] = ["event-type", "event-time", "event-end", "event-value"].map(byId);
  let scenario = null;
  let shownOrigin = null;

  function show(shown) {
    if (shown !== scenario) shownOrigin = null;
    scenario = shown;
    byId("editor").hidden = !scenario?.card.event_types.length;
    if (scenario === null) return;
    offer(type, scenario.card.event_types);
    if (shownOrigin !== scenario.origin) resetTime();
    showType();
    byId("undo").hidden = !scenario.edited;
    const recent = scenario.seen().slice(-LISTED).reverse().map(row);
    byId("recent-events").replaceChildren(...(recent.length ? recent : [element("li", {}, "There is none.")]));
  }

  /** What depends on the chosen type: its effects, and an end if the model has learned its ends. */
  function showType() {
    const effects = effectRows(scenario, type.value);
    byId("effects").replaceChildren(...effects);
    byId("effects-field").hidden = !effects.length;
    byId("end-field").hidden = !scenario.card.lasting_types.includes(type.value);
    for (const field of [time, end]) field.setCustomValidity("");
  }

  function instantIn(field) {
    const { clock } = scenario;
    return clock.numbered ? field.valueAsNumber : clock.instantOfWall(instant(field.value));
  }

  function resetTime() {
    const { clock, origin, instants, stepped } = scenario;
    shownOrigin = origin;
    // With no steps the origin is an event, and a tie with it would be unusual: suggest a typical wait after it.
    const gaps = stepped
      ? []
      : instants
          .slice(1)
          .map((at, index) => at - instants[index])
          .sort((a, b) => a - b);
    const at = origin + (gaps[gaps.length >> 1] ?? 0);
    for (const field of [time, end])
      Object.assign(field, { type: clock.numbered ? "number" : "datetime-local", step: "any", value: "" });
    time.value = clock.numbered ? at : isoOf(Math.floor(clock.wall(at)));
  }

  function row(event) {
    const bounds = [event.written.time, event.written.end].filter((bound) => bound !== undefined);
    const when = bounds.map((bound) => scenario.clock.say(bound)).join(" to ");
    const remove = element(
      "button",
      { className: "quiet", ariaLabel: `Remove ${event.written.type}, ${when}` },
      "Remove",
    );
    remove.onclick = () => {
      // The button is about to vanish.
      byId("recent").firstElementChild.focus();
      scenario.remove(event);
      changed();
    };
    return listRow(scenario.colour(event.kind), event.written.type, event.added ? `${when} · added` : when, remove);
  }

  /** Why the model would not see an event of this type at this instant, or "" if it would. */
  function objection(kind, at) {
    const [from, until] = scenario.reach(kind);
    const said = (bound) => scenario.clock.say(scenario.clock.write(bound));
    if (at > until) return `Choose a time up to ${said(until)}: the model is told nothing later.`;
    return at <= from ? `Choose a time after ${said(from)}: the model looks no further back.` : "";
  }

  /** Remove `near`, the event under a click, or with none add one there. */
  function toggle(kind, at, near) {
    if (near) scenario.remove(near);
    else if (objection(kind, at)) return;
    else scenario.add(at, kind);
    changed();
  }

  byId("event-form").oninput = showType;
  byId("event-form").onsubmit = (event) => {
    event.preventDefault();
    const at = instantIn(time);
    const until = byId("end-field").hidden || end.value === "" ? undefined : instantIn(end);
    time.setCustomValidity(objection(type.value, at));
    end.setCustomValidity(until < at ? "Choose an end after the start." : "");
    if (!time.reportValidity() || !end.reportValidity()) return;
    scenario.add(at, type.value, value.value === "" ? undefined : value.valueAsNumber, until);
    if (ONE_COLUMN.matches) byId("figure").scrollIntoView({ behavior: "smooth" });
    changed();
  };
  byId("undo").onclick = () => {
    type.focus();
    scenario.undo();
    changed();
  };
  return { show, toggle };
}
