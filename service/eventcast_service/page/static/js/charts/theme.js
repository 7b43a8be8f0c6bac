// The style sheet's colours and font, for a canvas.

export const font = (weight = 400) => `${weight} 11px Inter, system-ui, sans-serif`;

/** A colour by its name in base.css, where every one is #rrggbb. */
export function paint(name, opacity = 1) {
  const colour = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  return (
    colour +
    Math.round(255 * opacity)
      .toString(16)
      .padStart(2, "0")
  );
}
