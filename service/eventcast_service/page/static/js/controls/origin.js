// The slider and buttons that move the origin.

import { byId } from "../dom.js";

// While the slider is dragged, ask only when it rests.
const REST_MS = 80;

/** Returns the function that shows a scenario's origin, or that of its reply, which an added event may have moved. */
export function connectOrigin(changed) {
  const slider = byId("origin");
  let scenario = null;
  let timer;

  function show(shown, answered) {
    if (shown !== scenario) clearTimeout(timer);
    scenario = shown;
    byId("origin-field").hidden = byId("back").parentElement.hidden = scenario === null;
    if (scenario === null) return;
    const { first, last, times } = scenario.timeline;
    Object.assign(slider, { min: first, max: last, value: scenario.row });
    slider.ariaValueText = byId("origin-text").textContent = scenario.clock.say(answered ?? times[scenario.row], true);
    // Not `disabled`, which would drop the keyboard's focus.
    byId("back").ariaDisabled = String(scenario.row === first);
    byId("latest").ariaDisabled = String(scenario.row === last);
  }

  function move(row) {
    scenario.moveTo(row);
    clearTimeout(timer);
    show(scenario);
    byId("app").ariaBusy = "true";
    timer = setTimeout(changed, REST_MS);
  }

  slider.oninput = () => move(slider.valueAsNumber);
  byId("back").onclick = () => move(scenario.row - (scenario.stepped ? scenario.horizon : 1));
  byId("latest").onclick = () => move(scenario.timeline.last);
  return show;
}
