// The plans to compare with, each with what it comes to, and keeping the one on screen among them.

import { sum } from "../comparison.js";
import { button, byId, element, refill } from "../dom.js";
import { number } from "../words.js";

const MOST_KEPT = 6;
const FIGURES = 3;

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
    const text = element("div", {}, element("b", {}, plan.name), element("p", { className: "hint" }, remark));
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

/** Totals of the variables, or for a meter its last reading, and then counts of events. */
function outcome({ card }, { series, counts }) {
  const totals = Object.entries(series?.values ?? {}).map(([name, { mean }]) => [
    name,
    card.cumulative.includes(name) ? mean.at(-1) : sum(mean),
  ]);
  const events = Object.entries(counts ?? {}).map(([name, { mean }]) => [name, mean]);
  return [...totals, ...events].slice(0, FIGURES).map(([name, amount]) => `${name} ${number(amount)}`);
}
