// Sorts a table by the column whose title is pressed, and hides figures that scrolling has cut.
const byText = (a, b) => a.textContent.localeCompare(b.textContent, "en", { numeric: true });

// Missing figures stay at the bottom.
function sortRows(table, column, sign) {
  const rows = [...table.tBodies[0].rows];
  const isNumeric = rows.some((row) => "value" in row.cells[column].dataset);
  const compare = (a, b) => {
    if (!isNumeric) return sign * byText(a, b);
    const [x, y] = [Number(a.dataset.value), Number(b.dataset.value)];
    return Number.isNaN(x) - Number.isNaN(y) || sign * (x - y) || 0;
  };
  table.tBodies[0].append(...rows.sort((a, b) => compare(a.cells[column], b.cells[column])));
}

// Rows and columns move together, by the figures of the lower half. Each figure stays in its own half.
function sortMatrix(table, column, sign) {
  const [head, ...rows] = table.rows;
  const cells = [head, ...rows].map((row) => [...row.cells]);
  const lower = (i, j) => cells[Math.max(i, j)][Math.min(i, j)];
  const upper = (i, j) => cells[Math.min(i, j)][Math.max(i, j)];
  const value = (i) => (i === column ? Infinity : Number(lower(i, column).dataset.value));
  const order = rows.map((_, i) => i + 1);
  order.sort((i, j) => sign * (column ? value(i) - value(j) : byText(cells[i][0], cells[j][0])));
  head.append(...order.map((i) => cells[0][i]));
  order.forEach((i, down) => rows[down].append(cells[i][0], ...order.map((j, across) => (across < down ? lower : upper)(i, j))));
}

for (const table of document.querySelectorAll(".plain table, .heat table")) {
  const titles = [...table.tHead.rows[0].cells];
  for (const title of titles) {
    const button = document.createElement("button");
    button.append(...title.childNodes);
    title.append(button);
    title.addEventListener("click", () => {
      const sign = title.ariaSort === "ascending" ? -1 : 1;
      (table.closest(".matrix") ? sortMatrix : sortRows)(table, title.cellIndex, sign);
      for (const other of titles) other.ariaSort = null;
      title.ariaSort = sign > 0 ? "ascending" : "descending";
      button.focus(); // which it loses if its column moves
    });
  }
}

// Half under the frozen column, 6.51% would read as 1%. So a figure is shown whole or not at all.
for (const frame of document.querySelectorAll(".scroll")) {
  const hideCut = () => {
    const [frozen, ...boxes] = [...frame.querySelectorAll("th")].map((title) => title.getBoundingClientRect());
    const edge = frame.getBoundingClientRect().right;
    const isCut = boxes.map((box) => box.left < frozen.right - 1 || box.right > edge + 1);
    for (const cell of frame.querySelectorAll("td:not(:first-child, .text)")) cell.classList.toggle("cut", isCut[cell.cellIndex - 1]);
  };
  for (const event of ["scroll", "click"]) frame.addEventListener(event, hideCut);
  const observer = new ResizeObserver(hideCut);
  for (const each of [frame, ...frame.querySelectorAll("th")]) observer.observe(each);
}
