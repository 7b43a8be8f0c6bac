// Files with several ids: the choice among them, their total, and a table of them all.

import { ask, Refusal } from "../api.js";
import { AS_GIVEN } from "../comparison.js";
import { button, byId, refill } from "../dom.js";
import { Scenario } from "../scenario.js";
import { historyRequest, keyOf, view } from "../session.js";
import { table } from "../views/table.js";
import { counted, number, OVER_HORIZON, percent, range, signed, steps } from "../words.js";
import { fileName, saveFile } from "./export.js";

// With more, forecasting them all takes seconds, and so waits to be asked for.
const MOST_UNASKED = 100;
const [MOST_REMEMBERED, MOST_COLUMNS] = [4, 4];

export function connectIds(reload, changed) {
  const select = byId("id");
  const remembered = new Map();
  let ids = [];

  async function forecastAll(changes, signal) {
    const body = { ...historyRequest(), id: null, changes: changes.map(({ origin, ...change }) => change) };
    const key = keyOf(body);
    if (!remembered.has(key)) remembered.set(key, await ask("/page/ids", body, signal));
    const all = remembered.get(key);
    if (remembered.size > MOST_REMEMBERED) remembered.delete(remembered.keys().next().value);
    return all;
  }

  /** With the user's changes, and if there are any, without. */
  async function both(signal) {
    const { changes } = view();
    return [await forecastAll(changes, signal), changes.length ? await forecastAll([], signal) : null];
  }

  function choose(id) {
    Object.assign(view(), id === null ? { total: true, all: true, id: null, origin: null } : { total: false, id });
    reload();
  }

  function showChoice({ reading, id = view().id }, scenario) {
    ids = reading?.ids ?? [];
    // Also when the id that is chosen cannot be forecast.
    const hasTotal = scenario
      ? scenario.card.variables.length > 0
      : reading?.sheets.some(({ role }) => role === "series");
    const options = ids.map((name) => new Option(name, name, false, name === id));
    const total = new Option("Total", "", false, hasTotal && view().total);
    if (total.selected) for (const option of options) option.selected = false;
    select.replaceChildren(...(hasTotal ? [total] : []), ...options);
    byId("id-field").hidden = ids.length < 2;
    const columns = reading?.sheets.flatMap(({ columns }) => columns).filter(({ use }) => use === "id") ?? [];
    byId("id-name").textContent = [...new Set(columns.map(({ name }) => name))].join(" / ") || "Id";
  }

  const showsTotal = ({ card }) => view().total && ids.length > 1 && card.variables.length > 0;

  /** The total as a history and a reply of its own, so that it is drawn as any forecast is. */
  async function total({ card, horizon, statistic }, signal) {
    const [all, given] = await both(signal);
    const last = all.history.times.length - 1;
    const inputs = { covariates: [], past_covariates: [], cumulative: [], holidays: null, planned_types: [] };
    const timeline = {
      card: { ...card, ...inputs, event_types: Object.keys(all.total.counts), context: last, horizon },
      times: [...all.history.times, ...all.times],
      series: all.history.series,
      summed: all.total.ids,
      meters: card.cumulative,
      ...{ first: last, last, id: null, events: [], derived: [], kinds: [], static: {} },
    };
    const replyOf = ({ total, times, warnings }) => ({
      ...total,
      series: { times, ...total },
      intensity: null,
      warnings,
    });
    const scenario = new Scenario(timeline, { horizon, statistic, changes: [] });
    return { total: scenario, reply: replyOf(all), before: given && { name: AS_GIVEN, reply: replyOf(given) } };
  }

  async function showTable(scenario, signal) {
    const [card, hint, download] = ["ids", "ids-hint", "download-all"].map(byId);
    if ((card.hidden = ids.length < 2 || !scenario.stepped)) return;
    byId("ids-title").textContent =
      `All ${counted(ids.length, "id")}, over the next ${steps(scenario.horizon, scenario.card)}`;
    const fill = (text, ...parts) => {
      hint.textContent = text;
      refill(byId("ids-table"), parts, select);
    };
    const again = (text) => button(text, () => changed((view().all = true)), { className: "" });
    download.hidden = true;
    if (ids.length > MOST_UNASKED && !view().all) return fill("", again("Forecast them all"));
    hint.textContent = "Forecasting them all…";
    try {
      const [all, given] = await both(signal);
      const inLine = scenario.card.variables.length
        ? " Forecast together, ids may differ a little from their own charts."
        : "";
      const from = scenario.looksBack ? "Always from the latest time," : "From";
      fill(`${from} ${scenario.clock.say(all.origin, true)}.${inLine}`, tableOf(scenario, all, given));
      download.hidden = false;
      download.onclick = () => saveFile(new Blob([all.csv]), fileName("all", "forecast", all.origin, "csv"));
    } catch (error) {
      if (signal.aborted || !(error instanceof Refusal)) throw error;
      fill(error.message, again("Try again"));
    }
  }

  function tableOf(scenario, all, given) {
    const { card, timeline, statistic } = scenario;
    const before = new Map(given && [given.total, ...given.rows].map((row) => [row.id, row]));
    const spanOf = (row, name) => row?.spans?.find((span) => span.statistic === statistic).values[name];
    const shown = showsTotal(scenario) ? undefined : timeline.id;
    const name = ({ id, error }) => {
      if (error || (id === undefined && !card.variables.length)) return id ?? "Total";
      const show = () => {
        choose(id ?? null);
        byId("toolbar").scrollIntoView({ block: "nearest" });
      };
      return button(id ?? "Total", show, { name: `id ${id}`, ariaCurrent: String(id === shown) });
    };
    const columns = [{ title: byId("id-name").textContent, value: ({ id }) => id, cell: name }];
    for (const variable of card.variables.slice(0, MOST_COLUMNS)) {
      const mean = (row) => spanOf(row, variable)?.mean;
      const gain = (row) => mean(row) - mean(before.get(row.id));
      columns.push({ title: `${variable} ${OVER_HORIZON[statistic]}`, value: mean, cell: (row) => number(mean(row)) });
      if (given) columns.push({ title: "gain", value: gain, cell: (row) => signed(gain(row), mean(row)) });
      columns.push({
        title: given ? `90% band ${OVER_HORIZON[statistic]}` : "90% band",
        cell: (row) => range(spanOf(row, variable).quantiles, mean(row)),
      });
    }
    for (const type of Object.keys(all.total.counts).slice(0, MOST_COLUMNS)) {
      const count = ({ counts }) => counts?.[type] ?? { mean: 0, at_least_one: 0 };
      const cell = (row) => `${number(count(row).mean, 1)} (${percent(count(row).at_least_one)} of any)`;
      columns.push({ title: `${type}: expected`, value: (row) => count(row).mean, cell });
    }
    const failed = all.failed.map(({ id, error }) => ({ id, error: `Not forecast: ${error}` }));
    return table("ids", columns, [...all.rows, ...failed], all.total);
  }

  select.onchange = () => choose(select.value === "" ? null : select.value);
  return { showChoice, showsTotal, total, showTable };
}
