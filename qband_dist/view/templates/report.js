"use strict";
// Only one page of rows is in the document, and users' text enters it as textContent alone.
const PAGE = 20;
const byId = (id) => document.getElementById(id);
const { columns, tones, plots } = JSON.parse(byId("data").textContent);
const statuses = columns[0];
const everyRow = Array.from(statuses.codes.keys());
let rows = everyRow;
let first = 0;
let sorted = null;

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// A word is sought in every column; KEY=VALUE has to equal that column's text.
function matcher(word) {
  const named = columns.find((column) => word.startsWith(column.name.toLowerCase() + "="));
  const wanted = named && word.slice(named.name.length + 1);
  const hits = (named ? [named] : columns).map((column) => {
    column.lowered ??= column.texts.map((text) => text.toLowerCase());
    return [column.codes, column.lowered.map((text) => (named ? text === wanted : text.includes(word)))];
  });
  return (row) => hits.some(([codes, hit]) => hit[codes[row]]);
}

function select() {
  const tests = byId("search").value.toLowerCase().split(/,?\s+/).filter(Boolean).map(matcher);
  const status = byId("status").value;
  if (status) tests.push((row) => statuses.codes[row] === Number(status));
  rows = everyRow.filter((row) => tests.every((test) => test(row)));
  if (sorted) {
    const { codes, texts } = sorted.column;
    const blank = (row) => texts[codes[row]] === "";
    rows.sort((a, b) => blank(a) - blank(b) || sorted.sign * (codes[a] - codes[b]));
  }
  const shown = new Set(rows.filter((row) => row in plots).map((row) => "band-" + plots[row]));
  for (const figure of document.querySelectorAll("figure")) figure.hidden = tests.length > 0 && !shown.has(figure.id);
  turnTo(0);
}

function turnTo(row) {
  first = row;
  const body = document.querySelector("tbody");
  body.replaceChildren();
  for (const row of rows.slice(first, first + PAGE)) {
    const line = add(body, "tr");
    const [tone] = tones.find(([, end]) => row < end);
    for (const { role, texts, codes } of columns) {
      if (role === "status") add(add(line, "td"), "span", texts[codes[row]], "status " + tone);
      else add(line, "td", texts[codes[row]], role);
    }
    const last = add(line, "td");
    if (row in plots) add(last, "a", "plot").href = "#band-" + plots[row];
  }
  const [from, to, all] = [first + 1, Math.min(first + PAGE, rows.length), rows.length].map((n) => n.toLocaleString("en"));
  byId("count").textContent = rows.length ? `${from}–${to} of ${all}` : "Nothing matches";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE >= rows.length;
}

const headings = document.querySelector("thead tr");
for (const column of columns) {
  const heading = add(headings, "th", "", column.role === "number" ? "number" : "");
  // Ascending, descending, and back to worst first.
  add(heading, "button", column.name).onclick = () => {
    sorted = sorted?.column !== column ? { column, sign: 1 } : sorted.sign > 0 ? { column, sign: -1 } : null;
    for (const other of headings.children) other.removeAttribute("aria-sort");
    if (sorted) heading.setAttribute("aria-sort", sorted.sign > 0 ? "ascending" : "descending");
    select();
  };
}
add(headings, "th");
statuses.texts.forEach((text, code) => (add(byId("status"), "option", text).value = code));
byId("search").oninput = byId("status").onchange = select;
byId("previous").onclick = () => turnTo(first - PAGE);
byId("next").onclick = () => turnTo(first + PAGE);
select();
