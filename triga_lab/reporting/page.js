// Sorts and filters the page's tables.

// A missing number is null.
function valueOf(cell) {
  if (!("value" in cell.dataset)) return cell.textContent;
  const number = Number(cell.dataset.value.replace("inf", "Infinity"));
  return Number.isNaN(number) ? null : number;
}

function compare(a, b) {
  return typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : (a > b) - (a < b);
}

// Ascending at the first click and descending at the next. Missing numbers stay last.
function sortBy(heading, table) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...table.tBodies[0].rows].map((row) => [valueOf(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)));
  table.tBodies[0].append(...rows.map(([, row]) => row));
}

function filter(text, table, output) {
  const words = text.toLowerCase().split(/\s+/);
  const rows = [...table.tBodies[0].rows];
  const hidden = rows.filter((row) => {
    const content = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    return row.classList.toggle("filtered", !words.every((word) => content.includes(word)));
  });
  output.value = text ? `${rows.length - hidden.length} of ${rows.length} rows` : "";
}

for (const box of document.querySelectorAll(".table")) {
  const table = box.querySelector("table");
  const headings = table.tHead.rows[0].cells;
  for (const heading of headings) {
    heading.addEventListener("click", () => sortBy(heading, table));
    heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading, table));
  }
  box.querySelector("input")?.addEventListener("input", (event) => {
    filter(event.target.value, table, box.querySelector("output"));
  });
  const measure = () => table.style.setProperty("--first", `${headings[0].getBoundingClientRect().width}px`);
  new ResizeObserver(measure).observe(headings[0]);
}
