// A table that sorts by any column that has values.
//
// A column is {title, cell(row), value(row)?, sorted?}. A row with an `error` shows that in place of its figures.

import { button, element, refill } from "../dom.js";

// By the table's name, so that an order outlasts new figures.
const orders = new Map();
const texts = new Intl.Collator("en", { numeric: true });

/** `pinned` is a row that stays on top. */
export function table(name, columns, rows, pinned) {
  const node = element("table");

  function line(row, className = "") {
    const [first, ...rest] = columns;
    const cells = row.error
      ? [element("td", { colSpan: rest.length, className: "failed" }, row.error)]
      : rest.map(({ cell }) => element("td", {}, cell(row)));
    return element("tr", { className }, element("th", { scope: "row" }, first.cell(row)), ...cells);
  }

  function draw() {
    const [place, sign] = orders.get(name) ?? [columns.findIndex(({ sorted }) => sorted), -1];
    const { value } = columns[place] ?? {};
    const lacks = (row) => Boolean(row.error) || value(row) == null || Number.isNaN(value(row));
    const compare = (a, b) => (typeof a === "string" ? texts.compare(a, b) : a - b);
    const order = (a, b) => lacks(a) - lacks(b) || (lacks(a) ? 0 : sign * compare(value(a), value(b)));
    const heads = columns.map(({ title, value }, at) => {
      const sort = () => {
        orders.set(name, [at, at === place ? -sign : at ? -1 : 1]);
        draw();
      };
      const ariaSort = at === place ? (sign > 0 ? "ascending" : "descending") : null;
      return element("th", { scope: "col", ariaSort }, value ? button(title, sort, { name: `sort ${at}` }) : title);
    });
    const body = (value ? rows.toSorted(order) : rows).map((row) => line(row));
    refill(node, [
      element("thead", {}, element("tr", {}, ...heads)),
      element("tbody", {}, ...(pinned ? [line(pinned, "pinned")] : []), ...body),
    ]);
  }

  draw();
  return element("div", { className: "table", tabIndex: 0 }, node);
}
