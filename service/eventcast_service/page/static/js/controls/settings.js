// The reader's options that are not about one column, in plain words.

import { byId, choice, element } from "../dom.js";
import { session } from "../session.js";

const FOUND = { "": "As found" };
// By option: its label, and its choices or else an example.
export const SETTINGS = {
  day_first: ["03/04/2024 is", { ...FOUND, true: "3 April", false: "March 4" }],
  decimal: ["Decimal mark", { ...FOUND, point: "Point: 1,234.5", comma: "Comma: 1.234,5" }],
  missing: ["Cells that mean no value", "closed, -999"],
  absent: ["A step with no row", { ...FOUND, missing: "Is unknown", zero: "Is 0" }],
  aggregate: [
    "Several rows in a step",
    {
      "": "Are a mistake",
      sum: "Add up",
      mean: "Are averaged",
      last: "The last counts",
      min: "The lowest counts",
      max: "The highest counts",
    },
  ],
  step: [
    "Step",
    {
      ...FOUND,
      "1s": "Second",
      "1min": "Minute",
      "5min": "5 minutes",
      "15min": "15 minutes",
      "30min": "30 minutes",
      "1h": "Hour",
      "1d": "Day",
      "1bd": "Business day",
      "1w": "Week",
      "1mo": "Month",
      "1q": "Quarter",
      "1y": "Year",
    },
  ],
  holidays: ["Public holidays of", "US, or DE-BY"],
  timezone: ["Time zone", "Europe/Paris"],
  keep_all: ["Wild values and stray times", { "": "Are left out", true: "Are real" }],
  sheet: ["Sheets of a workbook", "Sales, Promotions"],
  time_format: ["Pattern of the times", "%d.%m.%Y %Hh"],
  separator: ["Separator", { ...FOUND, ",": "Comma", semicolon: "Semicolon", tab: "Tab", "|": "Bar", space: "Space" }],
  encoding: ["Text encoding", "cp1252"],
  series_header: ["Missing header: measurements", "date, sales"],
  events_header: ["Missing header: events", "date, type"],
};
const SWITCHES = ["day_first", "keep_all"];
// A trained model brings its own.
const FOR_AUTO = ["step", "holidays", "timezone"];

export const setting = (name) => String((name === "holidays" ? session.holidays : session.read[name]) ?? "");

export function set(name, text) {
  if (name === "holidays") session.holidays = text || null;
  else if (text === "") delete session.read[name];
  else session.read[name] = SWITCHES.includes(name) ? text === "true" : text;
}

export function goTo(name) {
  byId("settings").open = true;
  byId("read-form").elements[name].focus();
}

export function connectSettings(changed) {
  const form = byId("read-form");
  for (const [name, [label, given]] of Object.entries(SETTINGS)) {
    const control = typeof given === "string" ? element("input", { placeholder: `such as ${given}` }) : choice(given);
    form.append(element("label", {}, label, Object.assign(control, { name })));
  }
  form.onchange = ({ target }) => {
    set(target.name, target.value.trim());
    changed();
  };
  form.onsubmit = (event) => event.preventDefault();
  return (isTrained) => {
    for (const control of form.elements) {
      // Not under the hands of one who has gone on to type in the next field.
      if (control !== document.activeElement || !control.value) control.value = setting(control.name);
      control.parentElement.hidden = isTrained && FOR_AUTO.includes(control.name) && !control.value;
    }
    const given = Object.keys(SETTINGS).filter(setting);
    byId("settings-count").textContent = given.length ? `(${given.length} set)` : "";
  };
}
