"use strict";
// Tables that can be sorted, and whose rows can lead somewhere, by mouse or by keyboard.

const column = (title, name, show) => [title, (row) => row[name], show];

function makePressable(node, action) {
  node.tabIndex = 0;
  node.onclick = (event) => event.target.closest("a, input") || action();
  node.onkeydown = (event) => {
    if (event.target !== node || !["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    action();
  };
}

/** Missing values come last, whichever way the rest run. */
function sortedBy(items, value, sign) {
  const compare = (a, b) => (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  const lacks = (item) => Number((value(item) ?? null) === null);
  return [...items].sort((a, b) => lacks(a) - lacks(b) || (lacks(a) ? 0 : sign * compare(value(a), value(b))));
}

/** A column is [title, value of a row, optional way to show that value]. A click on its title sorts. */
function drawTable(id, columns, items, onClick, emptyText = "None.") {
  const holder = byId(id);
  const { by, sign } = holder.order ?? {};
  const titles = columns.map(([title], index) => {
    const cell = element("th", title);
    if (index === by) cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    if (!title) return cell;
    makePressable(cell, () => {
      holder.order = { by: index, sign: index === by ? -sign : 1 };
      drawTable(id, columns, items, onClick, emptyText);
      holder.querySelectorAll("th")[index].focus({ preventScroll: true });
    });
    return cell;
  });
  const lines = (columns[by] ? sortedBy(items, columns[by][1], sign) : items).map((item) => {
    const line = element("tr", columns.map(([, get, show]) => element("td", show ? show(get(item), item) : get(item) ?? "n/a")));
    if (onClick) makePressable(line, () => onClick(item));
    return line;
  });
  const table = element("table", [element("thead", element("tr", titles)), element("tbody", lines)], onClick ? "clickable" : "");
  holder.replaceChildren(items.length ? table : emptyText);
}
