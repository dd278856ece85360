// Shows what the address names, whenever it changes.
const TITLE = document.title;
let showing = 0; // counts the calls of `show`, so that a slow one gives way to a later one
let before = null; // the choices that are shown
let tableScroll = null; // where the reader left the table

async function show() {
  const choices = readAddress();
  const turn = ++showing;
  const view = choices.group ? await segmentView(choices) : await showTable(choices, () => turn === showing);
  if (turn !== showing) return;
  if (choices.group && before && !before.group) tableScroll = scrollY;
  byId("front").hidden = Boolean(choices.group);
  refill(byId("segment"), view).hidden = !choices.group;
  const heading = byId("segment").querySelector("h2");
  document.title = heading ? `${heading.dataset.name ?? heading.textContent} · ${TITLE}` : TITLE;
  if (heading) {
    heading.focus({ preventScroll: true });
    scrollTo(0, 0);
  } else if (before?.group) {
    scrollTo(0, tableScroll ?? 0);
    document.querySelector(`[data-segment="${segmentWith(keysIn(before.group))}"]`)?.focus();
  } else if (before ? before.page !== choices.page || document.activeElement.closest("#overview, #objectives") : CHOICES.some((name) => choices[name])) {
    byId("segments").scrollIntoView();
    // The focus goes along, unless the reader is typing. On another page, the next thing to choose is its first row.
    const target = (before && before.page !== choices.page && document.querySelector("tbody a")) || byId("segments-heading");
    if (!document.activeElement.closest(".controls:not(.pages), #chips, thead")) target.focus({ preventScroll: true });
  }
  before = choices;
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, select")) return;
  if (event.key === "Escape") document.querySelector("#segment .back")?.click();
  if (event.key === "/" && !byId("front").hidden) {
    event.preventDefault();
    byId("search").focus();
  }
}

unpack(byId("index").textContent).then(
  (unpacked) => {
    index = unpacked;
    setUpTable();
    addEventListener("hashchange", show);
    addEventListener("keydown", onKey);
    return show();
  },
  (error) => refill(byId("count"), `The segments cannot be read (${error.message}). The file is damaged, or the browser is from before 2023.`),
);
