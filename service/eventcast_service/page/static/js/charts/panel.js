// One chart in a stack, drawn by uPlot.
//
// A panel is described by:
//   name, colour, note     its caption; `note` gives way to `read(at)` under the cursor
//   height, bare, sayLevel its plot's pixels, whether it has no vertical axis, and how that axis is labelled
//   axis, labelled         the horizontal axis that it shares, and whether it shows the labels
//   curves                 each {x, y, colour, width?, dash?, dots?}, or {x, y, low, colour, opacity} for a band
//   range, top, bottom     the values on its vertical axis, and the pixels kept free above and below them
//   under(pen), over(pen)  marks drawn behind and in front of the curves
//   keys                   its own legend, each {label, colour}
//   drag(from, to, slack)  what a mouse does between going down and up; a finger only reads values

import { dot, element } from "../dom.js";
import { number } from "../words.js";
import { Pen } from "./pen.js";
import { font, paint } from "./theme.js";

const AXIS_HEIGHT = 24;
const CLICK_PIXELS = 6;

export class Panel {
  constructor(description, parent, gutter) {
    const { name, colour, note = "", keys = [], drag } = (this.description = description);
    this.reading = element("span", { className: "reading" }, note);
    const caption = element(
      "figcaption",
      {},
      colour ? dot(colour) : null,
      element("b", { title: name }, name),
      this.reading,
    );
    const legend = keys.map(({ label, colour }) => element("li", {}, dot(colour), label));
    this.node = element("figure", { className: drag ? "panel editable" : "panel" }, caption);
    if (keys.length) this.node.append(element("ul", { className: "keys" }, ...legend));
    parent.append(this.node);
    const lines = description.curves.flatMap((curve) => (curve.low ? [curve, { ...curve, y: curve.low }] : [curve]));
    const data = window.uPlot.join([[description.axis.range], ...lines.map(({ x, y }) => [x, y])]);
    this.plot = new window.uPlot(this.#options(lines, gutter), data, this.node);
    const { over } = this.plot;
    const position = ({ offsetX }, beyond = 0) => this.plot.posToVal(offsetX + beyond, "x");
    let from = null;
    over.onpointermove = (event) => this.onPoint(position(event));
    over.onpointerdown = (event) => {
      this.onPoint(position(event));
      from = event.pointerType === "mouse" && event.button === 0 ? position(event) : null;
    };
    over.onpointerup = (event) => {
      if (from !== null) drag?.(from, position(event), position(event, CLICK_PIXELS) - position(event));
      from = null;
    };
    // A finger leaves as soon as it is lifted, and its values must stay.
    over.onpointerleave = ({ pointerType }) => {
      from = null;
      if (pointerType === "mouse") this.onPoint(null);
    };
  }

  /** Put the cursor at a position, or with null take it away. */
  point(at) {
    const { read, note = "" } = this.description;
    this.plot.setCursor({ left: at === null ? -10 : this.plot.valToPos(at, "x"), top: 0 });
    this.reading.textContent = (at !== null && read(at)) || note;
  }

  #options(lines, gutter) {
    const { axis, labelled, height, range, top = 6, bottom = 4, under, over } = this.description;
    const style = {
      font: font(),
      stroke: paint("muted"),
      ticks: { show: false },
      grid: { stroke: paint("line"), width: 1 },
    };
    const ticks = (plot) => axis.ticks(plot.bbox.width / window.uPlot.pxRatio);
    const perPixel = (range[1] - range[0]) / (height - top - bottom);
    const marks = (draw) => (draw ? [(plot) => new Pen(plot).use(draw)] : []);
    return {
      width: this.node.clientWidth,
      height: height + (labelled ? AXIS_HEIGHT : 0) + 4,
      padding: [2, 16, 2, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false }, bind: { dblclick: () => null } },
      scales: {
        x: { time: false, range: () => axis.range },
        y: { range: () => [range[0] - bottom * perPixel, range[1] + top * perPixel] },
      },
      axes: [
        {
          ...style,
          size: labelled ? AXIS_HEIGHT : 0,
          splits: (plot) => ticks(plot).map(([at]) => at),
          values: (plot) => ticks(plot).map(([, label]) => (labelled ? label : "")),
        },
        { ...style, size: gutter, splits: () => levels(this.description), values: () => levelLabels(this.description) },
      ],
      series: [{}, ...lines.map(seriesOf)],
      bands: lines.flatMap(({ low, y, colour, opacity }, index) =>
        low && y !== low ? [{ series: [index + 1, index + 2], fill: paint(colour, opacity) }] : [],
      ),
      hooks: { drawClear: marks(under), draw: marks(over) },
    };
  }
}

function seriesOf({ colour, low, width = 1.5, dash, dots }) {
  if (low) return { stroke: "transparent", points: { show: false } };
  const stroke = paint(colour);
  // A value between two gaps has no line to stand on.
  const alone = (plot, series) => {
    const rows = [...plot.data[series].entries()].filter(([, value]) => value !== undefined);
    const has = (index) => typeof rows[index]?.[1] === "number";
    return rows.filter((_, index) => has(index) && !has(index - 1) && !has(index + 1)).map(([row]) => row);
  };
  return { stroke, width, dash, points: { show: Boolean(dots), filter: dots ? null : alone, size: 4.5, fill: stroke } };
}

/** Round values for the vertical axis. */
function levels({ range: [low, high], height, top = 0, bottom = 0, bare }) {
  if (bare) return [];
  const least = ((high - low) * 22) / (height - top - bottom);
  const power = 10 ** Math.floor(Math.log10(least));
  const spacing = [1, 2, 2.5, 5, 10].map((factor) => factor * power).find((choice) => choice >= least);
  const first = Math.ceil(low / spacing);
  return Array.from({ length: Math.floor(high / spacing + 1e-9) - first + 1 }, (_, index) => (first + index) * spacing);
}

export function levelLabels(description) {
  const { range, sayLevel = (value) => number(value, (range[1] - range[0]) / 10) } = description;
  return levels(description).map(sayLevel);
}
