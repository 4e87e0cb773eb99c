for (const button of document.querySelectorAll(".sortable button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement, column = heading.cellIndex;
    const body = heading.closest("table").tBodies[0];
    // Names start from A, and figures from the largest.
    const was = heading.getAttribute("aria-sort");
    const rising = was ? was === "descending" : column === 0;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const names = new Intl.Collator(undefined, {numeric: true}), sign = rising ? 1 : -1;
    const rows = [...body.rows].map(row => {
      const cell = row.cells[column];
      return {row, name: cell.textContent, figure: parseFloat(cell.dataset.sort)};
    });
    rows.sort((a, b) => column === 0
      ? sign * names.compare(a.name, b.name)
      : isNaN(a.figure) - isNaN(b.figure) || sign * (a.figure - b.figure));
    body.replaceChildren(...rows.map(({row}) => row));
  });
}
