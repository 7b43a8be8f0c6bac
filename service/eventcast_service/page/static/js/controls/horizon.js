// How far to look ahead, in the units that people would say.

import { byId } from "../dom.js";
import { view } from "../session.js";
import { steps, stepUnits } from "../words.js";

export const LONGEST = 1000; // of auto's horizon, in steps

export function connectHorizon(changed) {
  const [form, count, unit, hint] = ["horizon-field", "horizon", "horizon-unit", "horizon-hint"].map(byId);
  let scenario = null;
  let wasTooFar = false;

  function take(event) {
    event.preventDefault();
    const wanted = Math.round(count.valueAsNumber * Number(unit.value));
    if (!(wanted >= 1)) return show(scenario);
    wasTooFar = wanted > longest();
    if (Math.min(wanted, longest()) === (view().horizon ?? scenario.horizon)) return show(scenario);
    view().horizon = Math.min(wanted, longest());
    changed();
  }

  const longest = () => (scenario.isAuto ? LONGEST : scenario.card.horizon);

  /** With null it stays as it is if the horizon is the user's own, since that may be what needs mending. */
  function show(shown) {
    form.hidden = shown ? !shown.stepped : view().horizon === null || scenario?.view !== view();
    hint.textContent = "";
    if (!shown) return;
    const { card, horizon, isAuto } = (scenario = shown);
    const units = stepUnits(card);
    const whole = units.filter(([, size]) => horizon % size === 0);
    const [, size] =
      whole.find(([, size]) => size === view().unit) ?? whole.find(([name]) => name !== "steps") ?? units[0];
    unit.replaceChildren(...units.map(([name, each]) => new Option(name, each, false, each === size)));
    count.value = horizon / size;
    const who = isAuto ? "auto can" : `${card.name} was trained to`;
    if (wasTooFar) hint.textContent = `${who} look up to ${steps(longest(), card)} ahead.`;
    wasTooFar = false;
  }

  form.onsubmit = take;
  form.onchange = (event) => {
    view().unit = Number(unit.value);
    take(event);
  };
  return show;
}
