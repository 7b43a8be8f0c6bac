// The style sheet's colours and font, for a canvas.

export const font = (weight = 400) => `${weight} 11px Inter, system-ui, sans-serif`;

const CHOSEN_COLOURS = 8;
const GOLDEN_ANGLE = 137.5;

/** The name of the colour of an event type or category. Beyond those of base.css, hues are spread round the circle. */
export function colourNumber(index) {
  if (index >= CHOSEN_COLOURS)
    document.documentElement.style.setProperty(`--type-${index}`, hex(GOLDEN_ANGLE * index, 0.44 + 0.07 * (index % 3)));
  return `type-${index}`;
}

/** From HSL, at a saturation that reads on the light theme and the dark one. */
function hex(hue, lightness) {
  const reach = 0.6 * Math.min(lightness, 1 - lightness);
  const channel = (offset) => {
    const sector = (offset + hue / 30) % 12;
    const level = lightness - reach * Math.max(-1, Math.min(sector - 3, 9 - sector, 1));
    return Math.round(255 * level)
      .toString(16)
      .padStart(2, "0");
  };
  return `#${[0, 8, 4].map(channel).join("")}`;
}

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
