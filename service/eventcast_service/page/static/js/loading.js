// A history from the service. Files that do not fit the chosen model go to one that they do fit, or else to `auto`.

import { ask } from "./api.js";
import { steps } from "./words.js";

export const AUTO = "auto";
const UNPROCESSABLE = 422;

/** `chosen` has the files, the reading options and the id. */
export async function loadTimeline(card, cards, chosen, signal) {
  const read = ({ name }) => ask("/page/history", { model: name, ...chosen }, signal);
  const auto = cards.find(({ family }) => family === AUTO);
  const hasFiles = Object.keys(chosen.files).length > 0;
  let timeline;
  try {
    timeline = await read(card);
  } catch (refusal) {
    if (refusal.status !== UNPROCESSABLE || !hasFiles || !auto || card === auto) throw refusal;
    timeline = await read(auto).catch(() => Promise.reject(refusal));
    const data = timeline.card;
    if (fits(card, data)) throw refusal;
    const other = cards.find((one) => fits(one, data) && (data.variables.length || !one.variables.length));
    if (other) timeline = await read(other).catch(() => timeline);
    const message = `These files do not fit ${card.name}, which needs ${needs(card)}, so ${timeline.card.name} answers.`;
    timeline.warnings.unshift({ message });
  }
  return { ...timeline, command: hasFiles && timeline.card.family === AUTO ? trainCommand(chosen) : null };
}

/** `data` is the card that `auto` made of the files. */
function fits(card, data) {
  if (!data.variables.length) return card.event_types.some((name) => data.event_types.includes(name));
  const hasColumns = card.variables.every((name) => data.variables.includes(name));
  return card.variables.length > 0 && hasColumns && card.step === data.step;
}

function needs(card) {
  if (!card.variables.length) return `a log of ${card.event_types.slice(0, 5).join(", ")}`;
  return `${card.variables.slice(0, 5).join(", ")} every ${steps(1, card)}`;
}

function trainCommand({ files, read }) {
  const options = [...Object.entries(files).map(([role, { name }]) => [role, name]), ...Object.entries(read)];
  return ["eventcast train", ...options.map(flag), "--out bundles/mine"].join(" ");
}

function flag([name, value]) {
  if (value === false) return "--month-first";
  const word = `--${name.replaceAll("_", "-")}`;
  if (value === true) return word;
  return `${word} ${/^[\w.,/:+-]+$/.test(value) ? value : `'${value.replaceAll("'", "'\\''")}'`}`;
}
