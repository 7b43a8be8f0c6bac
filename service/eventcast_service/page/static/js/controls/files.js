// The user's own files. They are sent as they are: the service's reader is the only one.

import { Refusal } from "../api.js";
import { byId } from "../dom.js";
import { optionsForm, readOptions } from "./read-options.js";

const ROLES = ["series", "events"];
const ANY_COLUMNS = { series: ["any numbers"], events: ["type"] };
// No service takes this much in one request, and encoding it would freeze the tab.
const HOPELESS_BYTES = 200e6;

export function connectFiles(changed) {
  const form = optionsForm();
  let picked = {};
  let card = null;

  /** With `takesAny`, files that the model has no use for can still go to another. */
  function show(shown, takesAny) {
    card = shown;
    const columns = {
      series: [...card.variables, ...card.covariates, ...card.past_covariates, ...card.static],
      events: card.event_types.length ? ["type"] : [],
    };
    for (const role of ROLES) {
      byId(`${role}-drop`).hidden = !columns[role].length && !takesAny;
      const wanted = columns[role].length ? columns[role].slice(0, 12) : ANY_COLUMNS[role];
      byId(`${role}-name`).textContent = picked[role]?.name ?? ["time", ...wanted].join(", ");
    }
    byId("use-example").hidden = !Object.keys(picked).length;
  }

  function forget() {
    picked = {};
    form.reset();
    byId("id-field").hidden = true;
  }

  async function chosen() {
    const files = await Promise.all(Object.entries(picked).map(async ([role, file]) => [role, await encoded(file)]));
    return { files: Object.fromEntries(files), read: readOptions(form) };
  }

  function take(files, role) {
    if (!files.length || card === null) return;
    for (const file of files) picked[files.length === 1 && role ? role : guessRole(file, files, card)] = file;
    changed();
  }

  for (const role of ROLES) {
    byId(`${role}-file`).onchange = ({ target }) => {
      take([...target.files], role);
      // So that choosing the same file again, once mended, counts as a change.
      target.value = "";
    };
  }
  acceptDrops(take);
  form.onchange = () => Object.keys(picked).length && changed();
  form.onsubmit = (event) => event.preventDefault();
  byId("use-example").onclick = () => {
    byId("model").focus();
    forget();
    changed();
  };
  return { show, forget, chosen };
}

/** For files dropped outside the two boxes. Each box then shows what it was given. */
function guessRole(file, files, card) {
  if (!card.variables.length && card.event_types.length) return "events";
  if (!card.event_types.length && card.variables.length && files.length === 1) return "series";
  const isLog = ({ name }) => /event|log/i.test(name);
  return file === (files.find(isLog) ?? files[1]) ? "events" : "series";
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
    take(
      [...event.dataTransfer.files].slice(0, ROLES.length),
      ROLES.find((role) => byId(`${role}-drop`).contains(event.target)),
    );
  };
}

function encoded(file) {
  if (file.size > HOPELESS_BYTES) throw new Refusal(`${file.name} is too large for the page. Use the command line.`);
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, base64: reader.result.split(";base64,")[1] ?? "" });
    reader.onerror = () => reject(new Refusal(`${file.name} cannot be read. If it has changed, choose it again.`));
    reader.readAsDataURL(file);
  });
}
