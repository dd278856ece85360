// The table of segments, with its controls. Only one page of rows is in the document.
const PAGE = 25;
const SHOWN_TAGS = ["new", "open", "resolved", "over-budget", "within-budget", "worsening", "rose", "fell", "dependent"]; // beside a state

function setUpTable() {
  const search = byId("search");
  const [key] = index.keys;
  search.placeholder = key && index.traffic.length ? `Filter, such as ${key.shownName}=${valueOf(key, 0).slice(0, 30)}` : "Filter";
  let isTyping = false; // one step of Back undoes all that was typed in one go
  search.oninput = () => {
    choose({ q: search.value }, { replace: isTyping });
    isTyping = true;
  };
  search.onblur = () => (isTyping = false);
  addEventListener("popstate", () => (isTyping &&= readAddress().q === search.value));

  const aspects = run.aspects.filter(({ table }, place) => table !== "groups" && index.findings.aspect.includes(place));
  refill(byId("check"), html("option", {}, "All findings"), aspects.map(({ name }) => html("option", { value: name }, name)));
  byId("check").options[0].value = "";
  byId("check").hidden = aspects.length < 2;
  byId("check").onchange = (event) => choose({ check: event.target.value });

  const option = ({ name, label }, sign, way) => html("option", { value: sign + name }, `By ${label}, ${way}`);
  refill(byId("sort"), html("option", {}, "Worst first"), sortings().map((by) => [option(by, "", "ascending"), option(by, "-", "descending")]));
  byId("sort").options[0].value = "";
  byId("sort").onchange = (event) => choose({ sort: event.target.value });

  const buttons = (test) => sortings().filter(test).map(sortButton);
  const heading = (name, kind) => sortings().some((by) => by.name === name) && html("th", { class: kind }, buttons((by) => by.name === name));
  refill(document.querySelector("thead tr"),
    heading("verdict"),
    html("th", {}, index.keys.length ? buttons(({ name }) => name.startsWith("key.")) : "segment"),
    heading("rows", "number"), heading("beyond", "number"), heading("since", "number"),
    run.dates.length > 0 && html("th", {}, `last ${run.dates.length} runs`));
  refill(byId("terms"), definitions(terms()));
}

// One click sorts, a second reverses, and a third goes back to worst first.
function sortButton({ name, label, largestFirst }) {
  const cycle = largestFirst ? ["", `-${name}`, name] : ["", name, `-${name}`];
  const onclick = () => choose({ sort: cycle[(Math.max(cycle.indexOf(readAddress().sort), 0) + 1) % 3] });
  return html("button", { "data-sort": name, title: `Sort by ${label}`, onclick }, label);
}

function terms() {
  const present = new Set(index.findings.state);
  const has = (name) => sortings().some((by) => by.name === name);
  return [
    ["segment", index.keys.length ? `The rows with the same ${index.keys.map((key) => key.shownName).join(", ")}.` : "All rows."],
    ["p50, p90", `Quantiles: p90 is the ${run.y} that 90% of the rows stay at or under${run.x.scale ? `, at a given ${run.x.name}` : ""}.`],
    has("beyond") && ["budget", "The share of rows that may be past a limit: 5% under a max for p95."],
    run.confidence && ["proven", `Shown with ${run.confidence} confidence, so hardly by chance.`],
    ...run.states.filter((_, place) => present.has(place)).map((state) => [badge(state), state.meaning]),
    ...SHOWN_TAGS.filter((tag) => index.tagSets.some((tags) => tags.includes(tag))).map((tag) => [badge(TAGS[tag]), TAGS[tag].meaning]),
    run.hasShorterWindows && ["window", `Bands are of ${run.window}. A check also looks at the latest periods alone, and the shortest window that proves a breach describes it.`],
    ["rows", `All of the segment's rows${run.window && " in the window"}, also those that could not be used.`],
    has("beyond") && ["past limit", `The share of the checked rows that are past the limit${run.hasShorterWindows ? ", in the window that the sentence names" : ""}.${run.x.scale ? ` It can be small if the breach is at a rare ${run.x.name}.` : ""}`],
    has("since") && ["since", "The period of the run with which the segment's oldest open alert began."],
    run.dates.length > 0 && [`last ${run.dates.length} runs`, "The estimate in each run, within its bounds; a faint bar lacks one. The marks under it are the verdicts, in these colours."],
  ].filter(Boolean);
}

// Brings the table in line with the address. `isCurrent` tells whether that has changed again meanwhile.
async function showTable(choices, isCurrent) {
  const { listed, segmentsByTag, chosenTags, linesOf } = select(choices);
  const pages = Math.max(Math.ceil(listed.length / PAGE), 1);
  const page = clamp(Math.trunc(Number(choices.page)) || 1, 1, pages);
  const shown = listed.slice((page - 1) * PAGE, page * PAGE);
  const lines = await Promise.all(shown.map((lead) => Promise.all(linesOf(lead).map(lineOf))));
  if (!isCurrent()) return;

  if (byId("search").value !== choices.q) byId("search").value = choices.q;
  byId("check").value = run.aspects.some(({ name }) => name === choices.check) && !byId("check").hidden ? choices.check : "";
  byId("sort").value = choices.sort;
  showChips(segmentsByTag, chosenTags);
  for (const heading of document.querySelectorAll("th")) heading.removeAttribute("aria-sort");
  for (const button of document.querySelectorAll("[data-sort]")) {
    const way = { [button.dataset.sort]: "ascending", [`-${button.dataset.sort}`]: "descending" };
    button.className = Object.hasOwn(way, choices.sort) ? way[choices.sort] : "";
    if (button.className) button.parentElement.setAttribute("aria-sort", button.className);
  }
  const columns = new Set(sortings().map(({ name }) => name));
  refill(document.querySelector("tbody"), lines.map((its) => tableRow(its, { choices, columns })));
  const first = (page - 1) * PAGE;
  const range = `${grouped(first + 1)}–${grouped(first + shown.length)} of ${counted(listed.length, "segment")}`;
  byId("no-match").hidden = listed.length > 0;
  if (!listed.length) {
    const [why, others] = whyNothingMatches(choices.q);
    refill(byId("no-match"), why, others.map(([text, q]) => [" ", html("a", { href: addressOf({ ...choices, q, page: "" }) }, text)]));
  }
  refill(byId("count"), listed.length ? range : ["Nothing matches. ", html("a", { href: "#table" }, "Show all segments")]);
  for (const [id, other] of [["previous", page - 1], ["next", page + 1]]) {
    byId(id).hidden = pages === 1;
    byId(id).disabled = other < 1 || other > pages;
    byId(id).onclick = () => choose({ page: other > 1 ? String(other) : "" });
  }
}

// All that the table shows of one finding. The words of the last findings may have been left out.
async function lineOf(finding) {
  const columns = Object.entries(index.findings).map(([name, column]) => [name, column[finding]]);
  const [statement, remark, drift, strip, bounds] = (await wordsOf(finding)) ?? ["", "", "", "", null];
  return { ...Object.fromEntries(columns), finding, statement, remark, drift, strip, bounds };
}

function verdictOf({ finding, state }) {
  const tag = (name) => [" ", html("span", { class: `tag ${TAGS[name].tone}`, title: TAGS[name].meaning }, TAGS[name].word)];
  return [badge(run.states[state]), SHOWN_TAGS.filter((name) => tagsOf(finding).includes(name)).map(tag)];
}

function sentenceOf({ aspect, state, statement, remark, drift }) {
  const needsRemark = ["unsure", "odd", "healed"].includes(run.states[state].tone);
  return [
    run.aspects[aspect].table !== "groups" && !byId("check").hidden && html("span", { class: "aspect" }, `${run.aspects[aspect].name}: `),
    statement,
    drift && ` ${drift}`,
    needsRemark && remark && html("span", { class: "muted" }, ` ${remark}`),
  ];
}

// The first line is the segment's worst finding, which gives the row its colour.
function tableRow([lead, ...others], { choices, columns }) {
  const { segment, beyond, strip, bounds } = lead;
  const link = html("a", { class: "name", "data-segment": segment, href: addressOf({ ...choices, group: fragmentOf(segment) }) }, nameOf(segment));
  const onclick = (event) => {
    if (!event.target.closest("a") && !getSelection().toString()) link.click();
  };
  const cell = (label, text) => html("td", { class: "number", "data-label": label }, text);
  return html("tr", { onclick },
    html("td", { class: "verdict" }, verdictOf(lead)),
    html("td", { class: "about" }, link, html("p", {}, sentenceOf(lead)), others.map((line) => html("p", { class: "further" }, verdictOf(line), " ", sentenceOf(line)))),
    cell("rows", grouped(index.traffic[segment])),
    columns.has("beyond") && cell("past limit", beyond < 0 ? "" : `${beyond / 1e4}%`),
    columns.has("since") && cell("since", index.periods[firstAlertOf(lead.finding)]),
    run.dates.length > 0 && html("td", { class: "past" }, bounds && sparkline(strip, bounds)));
}
