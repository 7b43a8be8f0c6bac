// Errors and warnings. The reader words its advice for the command line, so each flag in it becomes a button here.

import { button, byId, element, refill } from "../dom.js";
import { session, view } from "../session.js";
import { useColumns } from "./files.js";
import { goTo, set, setting, SETTINGS } from "./settings.js";

const FLAG = /(?<![\w'-])--([a-z]+(?:-[a-z]+)*)(?:[ =]('[^']*'|[^\s,;]+(?:,[^\s,;]+)*))?/g;
const NOT_A_NUMBER = /: (['"])([^,]*?)\1 is not a number/;
const TELLS_APART = /so give --id-column ('[^']*'|\S+)$/;
// By a flag, or a flag and its value: the button's text, and the setting that it makes.
const ANSWERS = new Map([
  ["day-first", ["The day comes first", "day_first", "true"]],
  ["month-first", ["The month comes first", "day_first", "false"]],
  ["decimal point", ["1,234 is over a thousand", "decimal", "point"]],
  ["decimal comma", ["1,234 is just over one", "decimal", "comma"]],
  ["absent zero", ["No row means 0", "absent", "zero"]],
  ["absent missing", ["No row means unknown", "absent", "missing"]],
  ["aggregate sum", ["Add the rows up", "aggregate", "sum"]],
  ["aggregate mean", ["Average them", "aggregate", "mean"]],
  ["aggregate last", ["Take the last", "aggregate", "last"]],
  ["time-format excel", ["They are a spreadsheet's dates", "time_format", "excel"]],
  ["time-format steps", ["They count steps", "time_format", "steps"]],
  ["keep-all", ["It is real: keep it", "keep_all", "true"]],
]);
const COLUMN_FLAGS = /^(\w+-column|columns|covariates|cumulative|static|planned|series|events)$/;
const ONE_OF_MANY = /(?<![\d,.])\b1 ((?:added )?(?:event|row|id|step))s\b([^;:']*)/g;
const SINGULAR = new Map(
  Object.entries({
    are: "is",
    have: "has",
    come: "comes",
    end: "ends",
    count: "counts",
    repeat: "repeats",
    they: "it",
    start: "starts",
  }),
);
const SHOWN_AT_FIRST = 3;

/** The cause with no flags in it, and the ways to mend it, as pairs of a text and what to do. */
function inPlainWords(message, mend) {
  const remedies = new Map();
  const offer = (text, action) => remedies.set(text, () => mend(action));
  for (const [, flag, given = ""] of session.showsFiles ? message.matchAll(FLAG) : []) {
    const [name, value] = [flag.replaceAll("-", "_"), given.replace(/^'|'$/g, "")];
    const answer = ANSWERS.get(`${flag} ${value}`) ?? ANSWERS.get(flag);
    const cell = name === "missing" && (message.match(NOT_A_NUMBER)?.[2] ?? (/\d/.test(value) && value));
    if (answer) offer(answer[0], () => set(answer[1], answer[2]));
    else if (cell) offer(`“${cell}” means no value`, () => set(name, [setting(name), cell].filter(Boolean).join(",")));
    else if (name === "cumulative" && value !== "names")
      offer("It is a meter", () => useColumns(value.split(","), "meter"));
    else if (name === "id_column" && TELLS_APART.test(message))
      offer(`“${value}” is the id`, () => useColumns(value.split(","), "id"));
    else if (name.endsWith("_header")) remedies.set("Name its columns", () => goTo(name));
    else if (COLUMN_FLAGS.test(flag)) remedies.set("Say what the columns are", () => goToColumns(message));
    else if (
      name in SETTINGS &&
      ![...ANSWERS.keys()].some((key) => key.startsWith(`${flag} `) && message.includes(key))
    ) {
      remedies.set(`Set: ${SETTINGS[name][0].toLowerCase()}`, () => goTo(name));
    }
  }
  const [cause, ...advice] = message.split(/; |, so (?=give --)/);
  const named = (_, flag) => `“${SETTINGS[flag.replaceAll("-", "_")]?.[0] ?? flag.replace("-", " ")}”`;
  const plain = [cause.replace(/(?<![\w'-])--([a-z-]+)/g, named), ...advice.filter((part) => !part.match(FLAG))];
  const text = (remedies.size ? plain.join("; ") : message)
    .replace(ONE_OF_MANY, singular)
    .replace(/(\d{4}-\d\d-\d\d)T00:00:00(?![\d.])/g, "$1");
  return { text, remedies };
}

/** `rest` is the rest of the clause, whose verbs must agree. */
function singular(_, noun, rest) {
  const agreed = rest.replace(/\b1 ids\b/, "1 id").replace(/\w+/g, (word) => SINGULAR.get(word) ?? word);
  return `1 ${noun}${agreed}`;
}

/** Those of the file that the message is about. */
function goToColumns(message) {
  const file = byId("files").children[session.files.findIndex(({ name }) => message.startsWith(name))];
  ((file ?? byId("files")).querySelector(".columns select:enabled") ?? byId("choose-files")).focus();
}

function notice(kind, label, { text, remedies }) {
  const place = ([name]) => [...ANSWERS.values(), [name]].findIndex(([text]) => text === name);
  const buttons = [...remedies]
    .sort((a, b) => place(a) - place(b))
    .map(([name, action]) => button(name, action, { className: "", name }));
  const words = element("p", {}, element("b", {}, `${label}: `), text);
  return element("div", { className: `message once ${kind}` }, words, element("div", { className: "row" }, ...buttons));
}

export function connectMessages(changed) {
  function mend(action) {
    action();
    changed();
  }

  /** `retry` is offered where the fault was not in what was asked. */
  function showError(error, retry) {
    const said = error && inPlainWords(error.message, mend);
    if (retry && error && ![401, 413, 422].includes(error.status)) said.remedies.set("Try again", retry);
    if (error?.status === 422 && session.showsFiles && ![null, "auto"].includes(session.model)) {
      said.remedies.set("Use a model that fits", () => mend(() => (session.model = null)));
    }
    if (error?.status === 422 && view().origin !== null) {
      said.remedies.set("Forecast from the latest time", () => mend(() => (view().origin = null)));
    }
    refill(byId("error"), error ? [notice("error", "Problem", said)] : [], byId("model"));
    // The control that failed may be far below.
    if (error) byId("error").scrollIntoView({ block: "nearest" });
  }

  function showWarnings(warnings) {
    const all = new Map(warnings.map(({ message }) => inPlainWords(message, mend)).map((said) => [said.text, said]));
    const notes = [...all.values()].sort((a, b) => Math.sign(b.remedies.size) - Math.sign(a.remedies.size));
    const shown = notes.map((said) => notice("warning", "Note", said));
    const rest = shown.length > SHOWN_AT_FIRST + 1 ? shown.splice(SHOWN_AT_FIRST) : [];
    const more = element("details", {}, element("summary", {}, `${rest.length} more notes`), ...rest);
    refill(byId("warnings"), rest.length ? [...shown, more] : shown, byId("model"));
  }

  return { showError, showWarnings };
}
