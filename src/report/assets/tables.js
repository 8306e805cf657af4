// A click on a column's title sorts its table, and a second click reverses the order.

const PREFIX_SIZES = { k: 1e3, M: 1e6, G: 1e9, T: 1e12 };
const UNIT_SIZES = { ms: 1e-3, us: 1e-6, min: 60, h: 3600 };

// The quantity that a cell such as "1.5 Mbit/s" or "at most 3%" begins with, or NaN if it is text.
function quantityOf(text) {
  const match = /^(?:at most |under |over )?([-+]?[\d.]+(?:e[-+]?\d+)?) ?([A-Za-z]*)/.exec(text);
  if (!match) return text === "unlimited" ? Infinity : NaN;
  const [, digits, unit] = match;
  const prefix = /^[kMGT]i?(bit|B)$/.test(unit) ? PREFIX_SIZES[unit[0]] : 1;
  return Number(digits) * (Object.hasOwn(UNIT_SIZES, unit) ? UNIT_SIZES[unit] : prefix);
}

// Cells without a number come last in either `direction`, which is 1 or -1.
function compareCells(a, b, direction) {
  const [first, second] = [quantityOf(a), quantityOf(b)];
  if (isNaN(first) !== isNaN(second)) return isNaN(first) ? 1 : -1;
  return direction * (first - second || a.localeCompare(b, "en", { numeric: true }));
}

function sortBy(title) {
  const header = title.parentNode;
  const direction = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.cells) other.removeAttribute("aria-sort");
  title.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const cell = (row) => row.cells[title.cellIndex]?.textContent ?? "";
  const rows = [...header.parentNode.rows].slice(1);
  rows.sort((a, b) => compareCells(cell(a), cell(b), direction));
  header.parentNode.append(...rows);
}

for (const title of document.querySelectorAll("th")) {
  title.tabIndex = 0;
  title.addEventListener("click", () => sortBy(title));
  title.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(title));
}
