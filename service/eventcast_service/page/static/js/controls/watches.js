// The watches that the service runs: how each last ran, and its ids by risk.

import { ask, Refusal } from "../api.js";
import { Clock } from "../clock.js";
import { byId, element, offer, refill } from "../dom.js";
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
    byId("watch-notes").hidden = !watch.warnings.length;
    byId("watch-notes-count").textContent = `${counted(watch.warnings.length, "note")} on its data`;
    byId("watch-notes-list").replaceChildren(...watch.warnings.map(({ message }) => element("li", {}, message)));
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

function state({ model, state, error, updated_at: updated, age_seconds: age, every_seconds: every, ids, rows }) {
  const parts = [
    `The service forecasts these ids with ${model} every ${duration(every).replace(/^1 /, "")}.`,
    updated
      ? `This result is ${duration(Math.ceil(age) || 1)} old.`
      : state === "waiting" && "The first run has not ended yet.",
    error && `The last run failed: ${error}.`,
    ids > rows.length && `These are the riskiest ${number(rows.length)} of ${counted(ids, "id")}.`,
    rows.some(({ risk }) => risk !== null) && "Risk is the highest watched chance, over the whole horizon.",
  ];
  return parts.filter(Boolean).join(" ");
}

function columns(rows) {
  const chances = new Map(rows.map((row) => [row, new Map(chancesOf(row))]));
  const titles = new Set([...chances.values()].flatMap((own) => [...own.keys()]));
  const column = (title, value, say) => ({ title, value, cell: (row) => (value(row) == null ? "" : say(value(row))) });
  const { origin, values } = rows.find(({ error }) => !error) ?? rows[0];
  const isOneOrigin = rows.every((row) => row.error || row.origin === origin);
  const forecasts = Object.entries(values).map(([name, { steps }]) => {
    const { ahead, time } = steps.at(-1);
    const when = isOneOrigin ? new Clock([origin, time]).say(time) : `${counted(ahead, "step")} ahead`;
    return column(`${name}, ${when}`, (row) => row.values[name]?.steps.at(-1).mean, number);
  });
  // A lone chance is the risk itself.
  const lone = titles.size === 1 && rows.some(({ risk }) => risk !== null) && [...titles][0];
  if (lone) titles.clear();
  return [
    column("id", ({ id }) => id ?? "(no id)", String),
    { ...column(lone ? `risk: ${lone}` : "risk", ({ risk }) => risk, percent), sorted: true },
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
