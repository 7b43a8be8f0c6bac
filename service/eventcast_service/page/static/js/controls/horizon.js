// How far to look ahead, in the units that people would say.

import { byId } from "../dom.js";
import { view } from "../session.js";
import { steps, stepUnits } from "../words.js";

export const LONGEST = 1000; // of auto's horizon, in steps

export function connectHorizon(changed) {
  const [form, count, unit, hint] = ["horizon-field", "horizon", "horizon-unit", "horizon-hint"].map(byId);
  let scenario = null;
  let wasTooFar = false;
  let isTyping = false;

  function take() {
    isTyping = false;
    const wanted = Math.round(count.valueAsNumber * Number(unit.value));
    if (!(wanted >= 1)) return show(scenario);
    wasTooFar = wanted > longest();
    const ahead = Math.min(wanted, longest());
    if (ahead === scenario.horizon && ahead === (view().horizon ?? ahead)) return show(scenario);
    view().horizon = ahead;
    changed();
  }

  const longest = () => (scenario.isAuto ? LONGEST : scenario.card.horizon);

  /** With null it stays as it is if the horizon is the user's own, since that may be what needs mending. */
  function show(shown) {
    form.hidden = shown ? !shown.stepped : view().horizon === null || scenario?.view !== view();
    hint.textContent = "";
    if (!shown) return;
    const { card, horizon, isAuto } = (scenario = shown);
    // An answer to the last change must not take away what is being typed for the next.
    if (isTyping) return;
    const units = stepUnits(card);
    const whole = units.filter(([, size]) => horizon % size === 0);
    const [, size] =
      whole.find(([, size]) => size === view().unit) ?? whole.find(([name]) => name !== "steps") ?? units[0];
    // The list may be open, since going to it from the number is what asked for this answer.
    if (unit.dataset.units !== String(units)) {
      unit.replaceChildren(...units.map(([name, each]) => new Option(name, each)));
      unit.dataset.units = String(units);
    }
    unit.value = size;
    count.value = horizon / size;
    const who = isAuto ? "auto can" : `${card.name} was trained to`;
    if (wasTooFar) hint.textContent = `${who} look up to ${steps(longest(), card)} ahead.`;
    wasTooFar = false;
  }

  count.oninput = () => (isTyping = true);
  count.onblur = () => isTyping && take();
  form.onsubmit = (event) => {
    event.preventDefault();
    if (isTyping) take();
  };
  form.onchange = () => {
    view().unit = Number(unit.value);
    take();
  };
  return show;
}
