// Horizontal axes: each has a `range`, and gives `ticks(width)` as [position, label] pairs.
// One in a stack also has `stops`, where the arrow keys put the cursor, and `home`, the stop they start from.

import { dayOf, isoOf } from "../clock.js";
import { duration } from "../words.js";

const [MINUTE, HOUR, DAY, MONTH] = [60, 3600, 86400, 2629800];
const SPACINGS = [
  ...[0.001, 0.01, 0.1, 0.5, 1, 5, 15, 30],
  ...[1, 5, 15, 30].map((count) => count * MINUTE),
  ...[1, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14].map((count) => count * DAY),
  ...[1, 3, 6, 12, 24, 60, 120, 600, 1200, 12000].map((count) => count * MONTH),
];
const GAPS = [
  0.001,
  0.01,
  0.1,
  1,
  10,
  MINUTE,
  5 * MINUTE,
  15 * MINUTE,
  HOUR,
  6 * HOUR,
  DAY,
  7 * DAY,
  30 * DAY,
  365.25 * DAY,
];
const LABEL_WIDTH = 62;

/** Ticks fall on round readings of the data's own clock. */
export function timeAxis(clock, from, until) {
  function ticks(width) {
    const least = ((until - from) * LABEL_WIDTH) / width;
    const power = 10 ** Math.floor(Math.log10(least));
    const choices = clock.numbered ? [1, 2, 5, 10].map((factor) => factor * power) : SPACINGS;
    const spacing = choices.find((choice) => choice >= least) ?? choices.at(-1);
    const round = clock.numbered || spacing < 7 * DAY ? multiples : spacing < MONTH ? mondays : monthStarts;
    const label = (wall) => (clock.numbered ? String(Number(wall.toPrecision(12))) : timeLabel(wall, spacing));
    return round(clock.wall(from), clock.wall(until), spacing).map((wall) => [clock.instantOfWall(wall), label(wall)]);
  }
  return { range: [from, until], ticks };
}

/** Waiting times. Positions are the logarithms of the gaps. */
export function gapAxis(shortest, longest, numbered) {
  const range = [Math.log10(shortest), Math.log10(longest)];
  function ticks(width) {
    const least = ((range[1] - range[0]) * LABEL_WIDTH) / width;
    const kept = [];
    for (const gap of numbered ? multiples(-6, 12, 1).map((power) => 10 ** power) : GAPS) {
      const at = Math.log10(gap);
      const clear = at >= (kept.length ? kept.at(-1)[0] + least : range[0]);
      if (clear && at <= range[1]) kept.push([at, duration(gap, numbered)]);
    }
    return kept.length > 1 ? kept : [shortest, longest].map((gap) => [Math.log10(gap), duration(gap, numbered)]);
  }
  return { range, ticks };
}

function multiples(from, until, spacing) {
  const first = Math.ceil(from / spacing);
  return Array.from({ length: Math.floor(until / spacing) - first + 1 }, (_, index) => (first + index) * spacing);
}

function mondays(from, until, spacing) {
  const first = 4 * DAY; // 5 January 1970
  return multiples(from - first, until - first, spacing).map((wall) => wall + first);
}

function monthStarts(from, until, spacing) {
  const starts = multiples(from / MONTH - 1, until / MONTH + 1, spacing / MONTH).map(
    (month) => Date.UTC(1970, month) / 1000,
  );
  return starts.filter((wall) => from <= wall && wall <= until);
}

function timeLabel(wall, spacing) {
  if (spacing >= MONTH) return dayOf(wall, { year: "numeric", month: spacing < 12 * MONTH ? "short" : undefined });
  if (wall % DAY === 0) return dayOf(wall, { day: "numeric", month: "short" });
  return isoOf(wall).slice(spacing < 1 ? 14 : 11, spacing < MINUTE ? undefined : 16);
}
