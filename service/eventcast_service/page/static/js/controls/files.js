// The user's own files, and what the service understood of them. They are sent as they are: its reader is the only one.

import { Refusal } from "../api.js";
import { button, byId, choice, element, refill } from "../dom.js";
import { addFile, removeFile, session } from "../session.js";
import { counted, steps } from "../words.js";
import { connectSettings } from "./settings.js";

const ROLES = { series: "Measurements", events: "Events", both: "Both", unused: "Not used" };
// The time comes last, so that arrow keys do not pass through it and take it from its column.
const USES = {
  series: {
    variable: "Forecast it",
    covariate: "Known ahead",
    meter: "Meter reading",
    unused: "Not used",
    id: "Id",
    time: "Time",
  },
  events: { unused: "Not used", value: "Size", type: "Type of event", id: "Id", end: "End", time: "Time" },
};
const ONE_COLUMN_EACH = ["time", "type", "value", "end"];
const MOST_FILES = 12;
const COLUMNS_AT_FIRST = 12;
// No service takes this much in one request, and encoding it would freeze the tab.
const HOPELESS_BYTES = 200e6;

let shownSheets = [];

export function connectFiles(changed, failed) {
  const showSettings = connectSettings(changed);
  const unfolded = new Set();

  async function take(files) {
    try {
      const names = new Set([...session.files, ...files].map(({ name }) => name));
      if (names.size > MOST_FILES)
        throw new Refusal(`The page takes ${MOST_FILES} files. The command line takes more.`, 413);
      byId("app").ariaBusy = "true";
      const contents = await Promise.all(files.map(encoded));
      files.forEach(({ name }, index) => addFile(name, contents[index]));
      changed();
    } catch (refusal) {
      byId("app").ariaBusy = "false";
      failed(refusal);
    }
  }

  function show(reading, scenario) {
    const { files, showsFiles } = session;
    shownSheets = reading?.sheets ?? [];
    byId("data").hidden = false;
    byId("data").classList.toggle("empty", !showsFiles);
    byId("data-title").textContent = files.length ? "Your data" : "Forecast your own data";
    byId("data-hint").textContent = hint(reading, scenario);
    byId("choose-files").textContent = files.length ? "Add a file" : "Choose files";
    byId("choose-files").className = files.length ? "" : "primary";
    byId("use-files").hidden = showsFiles || !files.length;
    byId("start-again").hidden = !showsFiles || files.length < 2;
    byId("understood").hidden = !showsFiles;
    const sheetsOf = (index) => shownSheets.filter(({ file }) => file === index);
    const isTrained = Boolean(scenario && !scenario.isAuto);
    const rows = files.map((file, index) => fileRow(file, sheetsOf(index), isTrained));
    refill(byId("files"), showsFiles ? rows : [], byId("choose-files"));
    const types = scenario?.isAuto ? (reading?.types ?? []) : [];
    byId("planned").hidden = !types.length || (types.length < 2 && !scenario.card.variables.length);
    refill(
      byId("planned-types"),
      types.map((type) => plannedBox(type, scenario.isPlanned(type))),
    );
    showSettings(isTrained);
  }

  function fileRow(file, sheets, isTrained) {
    const role = ["unused", sheets[0]?.role, "both"][sheets.length];
    const roles = choice(ROLES, file.role ?? (sheets.length ? role : null), (chosen) => {
      file.role = chosen;
      changed();
    });
    const remove = button("Remove", () => {
      removeFile(file);
      changed();
    });
    const size = sheets.length === 1 ? sizeOf(sheets[0]) : "";
    const head = element(
      "div",
      { className: "file" },
      element("div", {}, element("b", {}, file.name), element("p", { className: "hint" }, size)),
      Object.assign(roles, { ariaLabel: `What ${file.name} holds`, name: `role ${file.name}` }),
      Object.assign(remove, { ariaLabel: `Remove ${file.name}`, name: `remove ${file.name}` }),
    );
    const lists = sheets.map((sheet) => columnList(file, sheet, isTrained));
    for (const [at, sheet] of sheets.length > 1 ? sheets.entries() : []) {
      lists[at].prepend(element("p", { className: "hint" }, `${ROLES[sheet.role]}: ${sizeOf(sheet)}`));
    }
    return element("li", {}, head, ...lists);
  }

  function columnList(file, sheet, isTrained) {
    const fields = sheet.columns.map(({ name, use, sample }) => {
      const isModels = isTrained && sheet.role === "series" && ["variable", "covariate", "meter"].includes(use);
      const uses = isModels ? { [use]: use === "covariate" ? "Input" : USES.series[use] } : USES[sheet.role];
      const select = choice(uses, use, (chosen) => {
        setUse(file, sheet, name, chosen);
        changed();
      });
      Object.assign(select, {
        name: `${file.name}: ${name}`,
        ariaLabel: `${name} in ${file.name}`,
        disabled: isModels,
      });
      const examples = element("span", { className: "sample" }, sample.join(", ") || "empty");
      return element(
        "label",
        { className: use, title: name },
        element("span", {}, element("b", {}, name), " ", examples),
        select,
      );
    });
    const rest = fields.length > COLUMNS_AT_FIRST && !unfolded.has(file.name) ? fields.splice(COLUMNS_AT_FIRST) : [];
    const more = button(`Show ${counted(rest.length, "more column")}`, () => {
      unfolded.add(file.name);
      more.replaceWith(...rest);
      rest[0].control.focus();
    });
    return element("div", { className: "columns" }, ...fields, rest.length > 0 && more);
  }

  function plannedBox(type, checked) {
    const onchange = ({ target }) => {
      setPlanned(type, target.checked);
      changed();
    };
    const box = element("input", { type: "checkbox", name: `planned ${type}`, checked, onchange });
    return element("label", { className: "check" }, box, type);
  }

  byId("choose-files").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    if (target.files.length) take([...target.files]);
    // So that choosing the same file again, once mended, counts as a change.
    target.value = "";
  };
  byId("start-again").onclick = () => {
    byId("choose-files").focus();
    session.files.forEach(removeFile);
    changed();
  };
  byId("use-files").onclick = () => {
    byId("choose-files").focus();
    session.showsFiles = true;
    changed();
  };
  acceptDrops(take);
  return show;
}

function sizeOf({ rows, format }) {
  return format && counted(rows, "row") + (format.startsWith("Excel") ? `, ${format.replace("Excel, ", "")}` : "");
}

/** From now on the file's columns are as they are shown, and no longer guessed. */
function setUse(file, sheet, name, use) {
  const column = sheet.columns.find((one) => one.name === name);
  for (const other of sheet.columns) if (other.use === use && ONE_COLUMN_EACH.includes(use)) other.use = "unused";
  column.use = use;
  file.columns[sheet.role] = Object.fromEntries(sheet.columns.map(({ name, use }) => [name, use]));
}

/** In whichever series files have them. */
export function useColumns(names, use) {
  for (const sheet of shownSheets.filter(({ role }) => role === "series")) {
    for (const { name } of sheet.columns) if (names.includes(name)) setUse(session.files[sheet.file], sheet, name, use);
  }
}

/** The name of the file that the forecast is of. */
export const mainFile = () => session.files[shownSheets.find(({ role }) => role === "series")?.file ?? 0].name;

export function setPlanned(type, isPlanned) {
  session.planned = [...session.planned.filter(([name]) => name !== type), [type, isPlanned]];
}

function hint(reading, scenario) {
  if (!session.files.length) {
    return "Drop a file of measurements, such as sales, a list of events, such as promotions, or both. CSV, Excel, Parquet or JSON Lines.";
  }
  if (!session.showsFiles)
    return `This is an example. Your files are kept: ${session.files.map(({ name }) => name).join(", ")}.`;
  if (!scenario) return "This is what was understood so far.";
  const { card, clock, timeline } = scenario;
  const every = card.variables.length ? `a value every ${steps(1, card).replace(/^1 /, "")}` : "events";
  const ids = reading.ids.length > 1 ? `${counted(reading.ids.length, "id")}, with ` : "";
  return `Read as ${ids}${every} up to ${clock.say(timeline.times[timeline.last], true)}. Correct anything that is wrong.`;
}

function acceptDrops(take) {
  const hover = (on) => document.body.classList.toggle("dragging", on);
  document.ondragover = (event) => {
    event.preventDefault();
    hover(true);
  };
  document.ondragleave = () => hover(false);
  document.ondrop = (event) => {
    event.preventDefault();
    hover(false);
    if (event.dataTransfer.files.length) take([...event.dataTransfer.files]);
  };
}

function encoded(file) {
  if (file.size > HOPELESS_BYTES)
    throw new Refusal(`${file.name} is too large for the page. Use the command line.`, 413);
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(";base64,")[1] ?? "");
    reader.onerror = () => reject(new Refusal(`${file.name} cannot be read. If it has changed, choose it again.`, 422));
    reader.readAsDataURL(file);
  });
}
