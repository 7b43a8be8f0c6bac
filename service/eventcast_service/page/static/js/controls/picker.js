// The choice of model. It shows who answers, and whether of the user's files or of its own example.

import { byId, element } from "../dom.js";
import { session } from "../session.js";

const OWN = "files:";

export function connectPicker(changed) {
  const picker = byId("model");
  let demos = [];
  picker.onchange = () => {
    const { forFiles, name } = picker.selectedOptions[0].dataset;
    session.showsFiles = forFiles === "true";
    session[session.showsFiles ? "model" : "example"] = name;
    changed();
  };

  function group(label, names, forFiles, chosen) {
    const options = names.map((name) => {
      const text = forFiles || !session.files.length ? name : `${name} (example)`;
      const option = new Option(text, forFiles ? OWN + name : name, false, name === chosen);
      Object.assign(option.dataset, { forFiles, name });
      return option;
    });
    return element("optgroup", { label }, ...options);
  }

  return (names, timeline) => {
    const { files, showsFiles, model, example } = session;
    demos = timeline.demos ?? demos;
    const able = names.filter((name) => !demos.includes(name));
    const answering = showsFiles ? (timeline.reading?.model ?? model ?? "auto") : null;
    picker.replaceChildren(
      ...(files.length ? [group("For your files", able, true, answering)] : []),
      group("Examples", names, false, showsFiles ? null : example),
    );
    if (showsFiles && !able.includes(answering)) picker.selectedIndex = -1;
    byId("toolbar").hidden = false;
  };
}
