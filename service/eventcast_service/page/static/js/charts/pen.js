// Marks that uPlot has no series for. Positions along x are in the axis's units, and along y in pixels from the top.

import { font, paint } from "./theme.js";

export class Pen {
  constructor(plot) {
    this.plot = plot;
    this.context = plot.ctx;
    this.scale = window.uPlot.pxRatio;
    this.width = plot.bbox.width / this.scale;
    this.height = plot.bbox.height / this.scale;
  }

  /** Draw in CSS pixels from the plot's corner, and leave the canvas as uPlot believes it to be. */
  use(draw) {
    this.context.save();
    this.context.translate(this.plot.bbox.left, this.plot.bbox.top);
    this.context.scale(this.scale, this.scale);
    this.context.setLineDash([]);
    draw(this);
    this.context.restore();
  }

  x(at) {
    return Math.min(Math.max(this.plot.valToPos(at, "x"), 0), this.width);
  }

  y(value) {
    return this.plot.valToPos(value, "y");
  }

  box(from, until, top, bottom, colour, opacity = 1) {
    this.context.fillStyle = paint(colour, opacity);
    this.context.fillRect(this.x(from), top, Math.max(this.x(until) - this.x(from) - 0.5, 1), bottom - top);
  }

  /** Upright strokes at many positions. */
  strokes(positions, top, bottom, colour, { width = 1.5, opacity = 1 } = {}) {
    this.context.fillStyle = paint(colour, opacity);
    for (const at of positions) this.context.fillRect(this.x(at) - width / 2, top, width, bottom - top);
  }

  disc(at, y, radius, colour, hollow = false) {
    this.#shape(colour, hollow, () => this.context.arc(this.x(at), y, radius, 0, 2 * Math.PI));
  }

  diamond(at, y, radius, colour, hollow = false) {
    const x = this.x(at);
    this.#shape(colour, hollow, () => {
      this.context.moveTo(x, y - radius);
      this.context.lineTo(x + radius, y);
      this.context.lineTo(x, y + radius);
      this.context.lineTo(x - radius, y);
      this.context.closePath();
    });
  }

  #shape(colour, hollow, outline) {
    Object.assign(this.context, {
      fillStyle: paint(hollow ? "card" : colour),
      strokeStyle: paint(colour),
      lineWidth: 1.5,
    });
    this.context.beginPath();
    outline();
    this.context.fill();
    this.context.stroke();
  }

  /** Text beside a position (`side` -1 or 1) or centred on it (0), kept inside the plot. */
  label(text, at, y, colour, side = 0) {
    Object.assign(this.context, {
      font: font(600),
      fillStyle: paint(colour),
      textAlign: "left",
      textBaseline: "middle",
    });
    const { width } = this.context.measureText(text);
    const left = this.x(at) + side * 6 + ((side - 1) * width) / 2;
    this.context.fillText(text, Math.min(Math.max(left, 0), this.width - width), y);
  }
}
