// The form for the reader's options.

import { byId, element } from "../dom.js";

// The reader's messages name the command line's options, so the fields carry the same names.
const OPTIONS = [
  "time_column",
  "time_format",
  "id_column",
  "type_column",
  "value_column",
  "end_column",
  "series_header",
  "events_header",
  "missing",
  "aggregate",
  "absent",
  "decimal",
  "separator",
  "encoding",
  "sheet",
];
// A trained model brings its own.
const FOR_AUTO = ["step", "timezone", "columns", "covariates", "cumulative", "planned"];
const SWITCHES = ["day_first", "keep_all"];

export function optionsForm() {
  const field = (label, control) => element("label", {}, label, control);
  const orders = [new Option("inferred", ""), new Option("--day-first", "true"), new Option("--month-first", "false")];
  byId("read-form").append(
    field("03/04/2024", element("select", { name: "day_first" }, ...orders)),
    ...OPTIONS.map((name) => field(`--${name.replace("_", "-")}`, element("input", { name }))),
    field("--keep-all", element("select", { name: "keep_all" }, new Option("no", ""), new Option("yes", "true"))),
    ...FOR_AUTO.map((name) => field(`--${name}`, element("input", { name, placeholder: "for auto" }))),
  );
  return byId("read-form");
}

export function readOptions(form) {
  const given = [...new FormData(form)].filter(([, text]) => text !== "");
  return Object.fromEntries(given.map(([name, text]) => [name, SWITCHES.includes(name) ? text === "true" : text]));
}
