// One segment's own view: for each level its findings, its band and its history.
function command(verb, pairs, ending = "") {
  const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);
  const groups = pairs.map(([name, value]) => ` --group ${quoted(`${name}=${value}`)}`).join("");
  return html("code", { class: "command" }, `qband ${verb} ${run.target}${groups}${ending}`);
}

function navigation(choices, segment) {
  const listed = select(choices).listed.map((finding) => index.findings.segment[finding]);
  const place = listed.indexOf(segment);
  const neighbour = (step, text) => listed[place + step] !== undefined &&
    html("a", { href: addressOf({ ...choices, group: fragmentOf(listed[place + step]) }) }, text);
  return html("nav", { "aria-label": "Segments" },
    html("a", { class: "back", href: addressOf({ ...choices, group: null }) }, "← All segments"),
    place >= 0 && [html("span", { class: "muted" }, `${grouped(place + 1)} of ${grouped(listed.length)}`), neighbour(-1, "Previous"), neighbour(1, "Next")]);
}

function findingItem({ aspect, state, statement, remark, drift }) {
  const { name, about } = run.aspects[aspect];
  return html("li", { class: states[state].tone },
    html("p", {}, badge(states[state]), " ", html("b", {}, name), about && html("span", { class: "muted" }, ` · ${about}`)),
    html("p", {}, statement || states[state].meaning),
    drift && html("p", {}, drift),
    remark && html("p", { class: "muted" }, remark));
}

function panelSection(panel) {
  const size = counted(panel.rows, "row") + (panel.blocks ? ` in ${counted(panel.blocks, "block")} of ${run.block}` : "");
  const isCoarse = panel.band?.coarsened || panel.baseline?.coarsened;
  return html("section", { class: "card panel" },
    html("h3", {}, `${panel.level} of ${run.y}`),
    html("p", { class: "muted small" }, `The ${run.y} that ${panel.level.slice(1)}% of rows stay at or under. From ${size}${run.window && ` in ${run.window}`}.`),
    html("ul", { class: "findings" }, panel.findings.map(findingItem)),
    panel.dependent && html("p", { class: "note" }, run.dependence),
    html("div", { class: "figures" }, (panel.band || panel.baseline) && bandFigure(panel), panel.difference && differenceFigure(panel), panel.past && historyFigure(panel)),
    isCoarse && html("p", { class: "muted small" }, "Drawn from fewer points than it has, so wider than it was judged. The command below draws it finely."));
}

// For a segment whose view did not fit: what the table knows of it.
async function listedFindings(segment) {
  const lines = await Promise.all(findingsOf(segment).map(lineOf));
  return html("section", { class: "card panel" },
    html("ul", { class: "findings" }, lines.map((line) => findingItem({ ...line, state: run.states[line.state].word }))),
    html("p", { class: "note" }, "This segment's bands were left out to keep the page under 10 MB. The command below draws them."));
}

async function segmentView(choices) {
  const pairs = keysIn(choices.group);
  const segment = segmentWith(pairs);
  if (segment < 0) {
    const shown = pairs.map(([name, value]) => [name, value ?? "null"]);
    return [
      navigation(choices, segment),
      html("h2", { tabindex: -1 }, shown.map((pair) => pair.join("=")).join(", ") || "all rows"),
      html("p", { class: "note" }, "This report has no such segment. It may have had no rows for a while, or have been left out to keep the page under 10 MB."),
      html("p", {}, "To look for it in the output:"), command("history", shown),
    ];
  }
  const panels = await panelsOf(segment);
  const own = index.keys.map((key) => [key.name, valueOf(key, segment)]);
  const alike = (key, parts) => html("a", {
    class: "key", title: `All segments with this ${key.shownName}`, href: addressOf({ q: `${key.shownName}=${valueOf(key, segment)}` }),
  }, parts);
  const lead = run.states[index.findings.state[findingsOf(segment)[0]]];
  const seen = new Set(panels?.flatMap(({ findings }) => findings.map(({ state }) => state)) ?? [lead.word]);
  return [
    navigation(choices, segment),
    html("h2", { tabindex: -1, "data-name": plainName(segment) }, badge(lead), " ", nameOf(segment, alike)),
    panels ? panels.map(panelSection) : await listedFindings(segment),
    panels && [...run.bandNotes, ...run.pastNotes].map((note) => html("p", { class: "muted small" }, note.replaceAll("`", ""))),
    html("h3", {}, "From the command line"),
    command("plot", own, " --to segment.png"), command("show", own, " --json"), command("history", own),
    html("h3", {}, "What the words mean"),
    html("dl", {}, definitions(run.states.filter(({ word }) => seen.has(word)).map((state) => [badge(state), state.meaning]))),
  ];
}
