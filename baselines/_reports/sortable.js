// Adds sorting and searching to tables that are complete without it. It reads and writes only text.
"use strict";

const collator = new Intl.Collator("en", { numeric: true });

// Rows that are not found leave the table, since the style sheet shows only its first rows.
function show(table, { order, isFound }) {
  table.tBodies[0].replaceChildren(); // moving thousands of rows in place is slow
  table.tBodies[0].append(...order.filter(isFound));
  table.parentElement.scrollTop = 0;
}

function addSorting(table, rows, view) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const isText = heading.classList.contains("text");
    const compare = isText ? collator.compare : (a, b) => (a > b) - (a < b);
    const keyOf = (row) => {
      const text = row.cells[column].textContent;
      const number = parseFloat(text.replaceAll(",", ""));
      return isText ? text : Number.isNaN(number) ? -Infinity : number;
    };
    const button = document.createElement("button");
    button.textContent = heading.textContent;
    heading.replaceChildren(button);
    heading.addEventListener("click", () => {
      // Names and ranks start from the first, and amounts from the largest.
      const order = heading.getAttribute("aria-sort");
      const ascends = order ? order === "descending" : isText || column === 0;
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascends ? "ascending" : "descending");
      const keyed = rows.map((row) => [keyOf(row), row]);
      keyed.sort(([a], [b]) => (ascends ? compare(a, b) : compare(b, a)));
      view.order = keyed.map(([, row]) => row);
      show(table, view);
    });
  });
}

// A test for a word whose numbers are whole, so that 6-11 does not find 16-11 or 6-112.
function withWholeNumbers(word) {
  const literal = word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp((/^\d/.test(word) ? "(^|\\D)" : "") + literal + (/\d$/.test(word) ? "(?!\\d)" : ""));
}

function addSearch(table, rows, view) {
  const names = rows.map((row) =>
    [...row.querySelectorAll(".text")].map((cell) => cell.textContent.toLowerCase()).join("\n"),
  );
  const bar = document.createElement("div");
  const input = document.createElement("input");
  const count = document.createElement("output");
  bar.className = "search";
  count.className = "aside";
  input.type = "search";
  input.placeholder = input.ariaLabel = "Search the names";
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/[\s,]+/).filter(Boolean);
    const patterns = words.map(withWholeNumbers);
    let found = names.map((name) => patterns.every((pattern) => pattern.test(name)));
    if (!found.includes(true)) {
      found = names.map((name) => words.every((word) => name.includes(word)));
    }
    const kept = new Set(rows.filter((_, at) => found[at]));
    view.isFound = (row) => kept.has(row);
    show(table, view);
    const [shown, all] = [kept.size, rows.length].map((number) => number.toLocaleString("en"));
    count.textContent = words.length ? `${shown} of the ${all} rows in this table` : "";
  });
  bar.append(input, count);
  table.closest(".listing").before(bar);
}

for (const table of document.querySelectorAll("table.sortable")) {
  const rows = [...table.tBodies[0].rows];
  const view = { order: rows, isFound: () => true };
  addSorting(table, rows, view);
  if (table.classList.contains("searchable")) addSearch(table, rows, view);
}
