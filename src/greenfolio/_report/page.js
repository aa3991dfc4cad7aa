"use strict";

function sortKey(cell) {
  if (cell.dataset.v !== undefined) return Number(cell.dataset.v);
  return cell.textContent === "" ? null : cell.textContent;
}

const collator = new Intl.Collator(undefined, { numeric: true });

// Empty cells go last, whichever way the column is sorted.
function compare(a, b, sign) {
  if (a === null || b === null) return (a === null) - (b === null);
  const numbers = typeof a === "number" && typeof b === "number";
  return sign * (numbers ? a - b : collator.compare(a, b));
}

function sortBy(header, body) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = Array.from(body.rows, (row) => [sortKey(row.cells[header.cellIndex]), row]);
  keyed.sort((a, b) => compare(a[0], b[0], sign));
  for (const [, row] of keyed) body.append(row);
}

function filterBy(text, body, counter) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  let visible = 0;
  for (const row of body.rows) {
    const content = Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => content.includes(word));
    visible += !row.hidden;
  }
  const total = body.rows.length;
  counter.textContent = words.length ? `${visible} of ${total} rows` : `${total} rows`;
}

for (const listing of document.querySelectorAll(".listing")) {
  const body = listing.querySelector("tbody");
  for (const header of listing.querySelectorAll("th")) {
    header.addEventListener("click", () => sortBy(header, body));
  }
  const box = listing.querySelector("input");
  if (box) {
    const apply = () => filterBy(box.value, body, listing.querySelector("output"));
    box.hidden = false;
    box.addEventListener("input", apply);
    apply();
  }
}

// Every stop is in the page already, so without scripts the mandate's own one stays in view.
for (const slider of document.querySelectorAll(".slider")) {
  const stops = Array.from(slider.querySelectorAll(".stop"));
  const range = slider.querySelector("input");
  const show = () => {
    stops.forEach((stop, place) => (stop.hidden = place !== range.valueAsNumber));
    range.setAttribute("aria-valuetext", stops[range.valueAsNumber].querySelector("h3").textContent);
  };
  range.value = stops.findIndex((stop) => !stop.hidden);
  range.addEventListener("input", show);
  range.parentNode.hidden = false;
  show();
}
