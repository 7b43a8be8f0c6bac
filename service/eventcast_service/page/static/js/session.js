// All that the user has chosen. It is kept in the tab, so that a reload or a visit to the API docs loses nothing.

const [CHOICES, FILES] = ["eventcast-choices", "eventcast-files"];

const forFiles = () => ({
  files: [], // each {name, role, columns}; null and {} leave those to the service
  model: null, // until the user names one, the service finds one that fits
  read: {},
  planned: [], // pairs of an event type and whether it is known in advance
  holidays: null,
});

export const session = { ...forFiles(), example: null, showsFiles: false, views: {}, ...stored(CHOICES) };
const contents = new Map(stored(FILES));
/** The files that a reload lost, being too large for the browser to keep. */
export const lost = session.files.map(({ name }) => name).filter((name) => !contents.has(name));
session.files = session.files.filter(({ name }) => contents.has(name));
session.showsFiles &&= session.files.length > 0;
let revision = 0;

/** The choices that belong to one history: the user's files, or a model's example. */
export function view() {
  const key = session.showsFiles ? "files" : `example ${session.example}`;
  return (session.views[key] ??= { horizon: null, id: null, total: false, origin: null, changes: [], kept: [] });
}

/** A file takes the place of one of its name, as when it has been mended. */
export function addFile(name, base64) {
  if (!contents.has(name)) session.files.push({ name, role: null, columns: {} });
  contents.set(name, base64);
  session.showsFiles = true;
  filesChanged();
}

export function removeFile(file) {
  session.files = session.files.filter((other) => other !== file);
  contents.delete(file.name);
  if (!session.files.length) {
    Object.assign(session, forFiles(), { showsFiles: false });
    delete session.views.files;
  }
  filesChanged();
}

function filesChanged() {
  revision += 1;
  if (session.views.files) session.views.files.origin = null;
  store(FILES, [...contents]);
}

/** The body that has the service read the data. */
export function historyRequest() {
  const { model, example, read, holidays, showsFiles } = session;
  const { horizon, id } = view();
  if (!showsFiles) return { model: example, horizon };
  const files = session.files.map((file) => ({ ...file, base64: contents.get(file.name) }));
  return { model, prefer: example, files, read, planned: Object.fromEntries(session.planned), holidays, horizon, id };
}

/** Tells such bodies apart without holding their files. */
export const keyOf = (body) => revision + JSON.stringify(body, (key, value) => (key === "base64" ? 0 : value));

export const save = () => store(CHOICES, session);
// Some choices, such as whether a change is for all ids, ask the service nothing.
addEventListener("pagehide", save);

function stored(key) {
  try {
    return JSON.parse(sessionStorage.getItem(key));
  } catch {
    return null;
  }
}

function store(key, value) {
  try {
    // First, so that what does not fit leaves nothing older in its place.
    sessionStorage.removeItem(key);
    sessionStorage.setItem(key, JSON.stringify(value));
  } catch {
    // Storage is full or switched off; the page works until it is reloaded.
  }
}
