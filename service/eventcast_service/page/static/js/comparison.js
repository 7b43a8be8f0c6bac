// The plan on screen against others: as it was given, with no plans at all, and those that the user kept.

import { ask } from "./api.js";

export const AS_GIVEN = "The plan as given";
const NONE = "No plans at all";
const THIS = "this plan";
// Each costs a forecast.
const MOST_VALUED = 8;
const UNPROCESSABLE = 422;

export const sum = (values) => values.reduce((a, b) => a + b, 0);
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Resolves to every plan with its forecast, the one that is compared with, and that one's request if it differs. */
export async function otherPlans(scenario, signal) {
  const { view, logged, card } = scenario;
  const [route, own] = [card.routes[0], scenario.request()];
  const coming = new Set(scenario.plans(logged));
  const plans = [
    { name: card.planned_types.length ? AS_GIVEN : "The log as given", changes: [], events: logged },
    ...(coming.size ? [{ name: NONE, events: logged.filter((event) => !coming.has(event)) }] : []),
    ...view.kept.map((kept) => ({ ...kept, kept, events: scenario.changedBy(kept.changes) })),
  ];
  const against = plans.find(({ name }) => name === view.against) ?? plans[0];
  for (const plan of plans) {
    plan.request = scenario.request(plan.events);
    plan.isShown = same(plan.request, own);
  }
  // Where only plans differ, the service also says how sure the difference is.
  if (!against.isShown && own.planned_events && same(against.request.events, own.events)) {
    against.request.scenarios = { [THIS]: { planned_events: own.planned_events } };
  }
  const others = plans.filter(({ isShown }) => !isShown);
  await Promise.all(others.map(async (plan) => (plan.reply = await ask(route, plan.request, signal))));
  return { plans, against };
}

/** What `reply` gains on `before`, by variable and shaped like a scenario's `series`. */
export function gainOf(reply, before, meters) {
  const scenario = before.scenarios?.[THIS];
  const series = Object.entries(reply.series?.values ?? {}).map(([name, { mean }]) => {
    const steps = mean.map((value, step) => value - before.series.values[name].mean[step]);
    const total = meters.includes(name) ? steps.at(-1) : sum(steps);
    return [name, scenario?.series[name] ?? { difference: { mean: steps }, total: { mean: total } }];
  });
  return { series: new Map(series), examples: scenario?.examples ?? {} };
}

/** What each coming plan adds to the first variable's total, by its place among `scenario.plans()`. */
export async function worthOfPlans(scenario, signal) {
  const [name] = scenario.card.variables;
  const request = scenario.request();
  const plans = request.planned_events ?? [];
  if (name === undefined || !plans.length || plans.length > MOST_VALUED) return [];
  const without = plans.map((_, place) => [place, { planned_events: plans.toSpliced(place, 1) }]);
  try {
    const { scenarios } = await ask("/forecast", { ...request, scenarios: Object.fromEntries(without) }, signal);
    return plans.map((_, place) => -scenarios[place].series[name].total.mean);
  } catch (refusal) {
    // Too much work for a large model, which is no reason to withhold its forecast.
    if (refusal.status === UNPROCESSABLE) return [];
    throw refusal;
  }
}
