// Sorts a table by the column whose title is clicked. Missing figures stay at the bottom.
for (const table of document.querySelectorAll(".plain table, .heat table")) {
  const titles = [...table.tHead.rows[0].cells];
  titles.forEach((title, column) => {
    const sort = () => {
      const rows = [...table.tBodies[0].rows];
      const isNumeric = rows.some((row) => "value" in row.cells[column].dataset);
      const sign = title.ariaSort === "ascending" ? -1 : 1;
      const compare = (a, b) => {
        if (!isNumeric) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
        const [x, y] = [Number(a.dataset.value), Number(b.dataset.value)];
        return Number.isNaN(x) - Number.isNaN(y) || sign * (x - y) || 0;
      };
      table.tBodies[0].append(...rows.sort((a, b) => compare(a.cells[column], b.cells[column])));
      for (const other of titles) other.ariaSort = null;
      title.ariaSort = sign > 0 ? "ascending" : "descending";
    };
    title.tabIndex = 0;
    title.addEventListener("click", sort);
    title.addEventListener("keydown", (event) => event.key === "Enter" && sort());
  });
}
