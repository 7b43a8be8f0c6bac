// The watches that the service runs: how each last ran, and its ids by risk.

import { ask, Refusal } from "../api.js";
import { byId, offer, refill } from "../dom.js";
import { table } from "../views/table.js";
import { counted, duration, number, percent } from "../words.js";

const MOST_ROWS = 1000;
const MOST_COLUMNS = 6;

// A result is fetched again this often, and sooner while there is none.
const [REFRESH_MS, WAITING_MS] = [60_000, 3000];
let timer;
let shown = null;

/** They have a card of their own, so a failure here is told there. */
export async function showWatches() {
  try {
    const { watches } = await ask("/watches");
    byId("watches").hidden = byId("watches-link").hidden = !watches.length;
    const names = watches.map(({ name }) => name);
    offer(byId("watch"), names);
    if (!names.length) return;
    const watch = await ask(`/watches/${encodeURIComponent(byId("watch").value)}?limit=${MOST_ROWS}`);
    if (watch.name !== byId("watch").value) return;
    byId("watch-state").textContent = state(watch);
    clearTimeout(timer);
    timer = setTimeout(showWatches, watch.state === "waiting" ? WAITING_MS : REFRESH_MS);
    // Drawing the same table again would lose the reader's place in it.
    const result = `${watch.name} ${watch.updated_at}`;
    if (result === shown) return;
    shown = result;
    refill(
      byId("watch-table"),
      watch.rows.length ? [table(`watch ${watch.name}`, columns(watch.rows), watch.rows)] : [],
    );
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    byId("watch-state").textContent = error.message;
  }
}

byId("watch").onchange = byId("watch-refresh").onclick = showWatches;

function state({
  model,
  state,
  error,
  updated_at: updated,
  age_seconds: age,
  every_seconds: every,
  ids,
  rows,
  warnings,
}) {
  const parts = [
    `${model} forecasts every ${duration(every).replace(/^1 /, "")}.`,
    updated
      ? `This result is ${duration(Math.max(age, 1))} old.`
      : state === "waiting" && "The first run has not ended yet.",
    error && `The last run failed: ${error}.`,
    ids > rows.length && `These are the riskiest ${number(rows.length)} of ${counted(ids, "id")}.`,
    ...warnings.map(({ message }) => `Note: ${message}.`),
  ];
  return parts.filter(Boolean).join(" ");
}

function columns(rows) {
  const chances = new Map(rows.map((row) => [row, new Map(chancesOf(row))]));
  const titles = new Set([...chances.values()].flatMap((own) => [...own.keys()]));
  const column = (title, value, say) => ({ title, value, cell: (row) => (value(row) == null ? "" : say(value(row))) });
  const forecasts = Object.entries(rows[0].values).map(([name, { steps }]) => {
    const value = (row) => row.values[name]?.steps.at(-1).mean;
    return column(`${name}, ${counted(steps.at(-1).ahead, "step")} ahead`, value, number);
  });
  return [
    column("id", ({ id }) => id ?? "(no id)", String),
    { ...column("risk", ({ risk }) => risk, percent), sorted: true },
    ...[...titles].slice(0, MOST_COLUMNS).map((title) => column(title, (row) => chances.get(row).get(title), percent)),
    ...forecasts.slice(0, MOST_COLUMNS),
  ];
}

function chancesOf({ events, values }) {
  const passing = Object.entries(values).flatMap(([name, { thresholds }]) =>
    thresholds.map(({ above, below, probability }) => [
      `${name} ${above === undefined ? `under ${below}` : `over ${above}`}`,
      probability,
    ]),
  );
  return [...Object.entries(events).map(([type, { probability }]) => [`any ${type}`, probability]), ...passing];
}
