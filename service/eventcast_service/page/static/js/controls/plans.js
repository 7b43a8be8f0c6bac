// The plans to compare with, each with what it comes to, and keeping the one on screen among them.

import { sum } from "../comparison.js";
import { button, byId, element, refill } from "../dom.js";
import { counted, number } from "../words.js";

const MOST_KEPT = 6;
const FIGURES = 3;
const CHANGES_SAID = 2;

export function connectPlans(changed) {
  function row(scenario, plan, isChosen, reply) {
    const { view } = scenario;
    const act = (action) => () => {
      action();
      changed();
    };
    const onchange = act(() => (view.against = plan.name));
    const radio = element("input", { type: "radio", name: "against", value: plan.name, checked: isChosen, onchange });
    const remark = [...outcome(scenario, plan.reply ?? reply), ...(plan.isShown ? ["on screen"] : [])].join(" · ");
    const hints = [remark, ...described(scenario, plan.changes ?? [])];
    const lines = hints.map((hint) => element("p", { className: "hint" }, hint));
    const text = element("div", {}, element("b", {}, plan.name), ...lines);
    const action = (word, onclick) => button(word, act(onclick), { ariaLabel: `${word} ${plan.name}` });
    const buttons = plan.kept && [
      !plan.isShown && action("Show", () => (view.changes = plan.changes)),
      action("Forget", () => (view.kept = view.kept.filter((kept) => kept !== plan.kept))),
    ];
    return element("li", {}, element("label", { className: "check" }, radio, text), ...(buttons ?? []));
  }

  return (scenario, plans, against, reply) => {
    const { view, stepped } = scenario;
    const isNew = !plans.some(({ isShown }) => isShown);
    byId("plans").hidden = !stepped || (plans.length < 2 && !isNew);
    byId("plan-shown").textContent = isNew ? `On screen: ${outcome(scenario, reply).join(" · ")}` : "";
    byId("keep-plan").hidden = !isNew || view.kept.length >= MOST_KEPT;
    byId("keep-plan").onclick = () => {
      const names = [..."ABCDEFGH"].map((letter) => `Plan ${letter}`);
      view.kept.push({ name: names.find((name) => !plans.some((plan) => plan.name === name)), changes: view.changes });
      byId("keep-plan").hidden = true;
      byId("plans-title").focus();
      changed();
    };
    const rows = stepped ? plans.map((plan) => row(scenario, plan, plan === against, reply)) : [];
    refill(byId("plan-rows"), rows, byId("plans-title"));
  };
}

/** What a kept plan changes, a line each, so that "Plan A" can be told from "Plan B". */
function described(scenario, changes) {
  const lines = changes.slice(0, CHANGES_SAID).map(({ id, old, new: put }) => {
    const event = put ?? old;
    const when =
      typeof event.time === typeof scenario.timeline.times[0] && scenario.clock.sayEvent(scenario.placed(event));
    const details = [when, put && "value" in put && `size\u00a0${number(put.value, put.value / 100)}`, id];
    return [`${put ? (old ? "changed" : "added") : "removed"}: ${event.type}`, ...details.filter(Boolean)].join(", ");
  });
  const rest = changes.length - lines.length;
  return rest ? [...lines, `and ${counted(rest, "more change")}`] : lines;
}

/** Totals or averages of the variables, or for a meter its last reading, and then counts of events. */
function outcome(scenario, { series, counts }) {
  const totals = Object.entries(series?.values ?? {}).map(([name, { mean }]) => [
    name,
    scenario.card.cumulative.includes(name) ? mean.at(-1) : scenario.overHorizon(sum(mean)),
  ]);
  const events = Object.entries(counts ?? {}).map(([name, { mean }]) => [name, mean]);
  return [...totals, ...events].slice(0, FIGURES).map(([name, amount]) => `${name} ${number(amount)}`);
}
