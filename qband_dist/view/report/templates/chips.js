// The chips that choose segments by their tags. Chips of one kind add up, and chips of different kinds narrow.
const CHIP_KINDS = [
  { label: "Verdict", tags: ["breach", "recovered", "undecided", "unjudged", "no-data", "partial pass", "pass"] },
  { label: "Undecided", tags: ["over-budget", "within-budget"] },
  { label: "Alert", tags: ["new", "worse breach", "open", "resolved"] },
  { label: "Change", tags: ["worse", "both", "up", "down", "inconclusive", "safe", "better", "none", "no-baseline"] },
  { label: "Over the runs", tags: ["worsening", "rose", "fell"] },
  { label: "Rows", tags: ["missing-rows", "blind", "dependent"] },
  { label: "Band", tags: ["too-large", "crossed", "shape-rejected", "unbounded", "no-upper", "no-lower", "empty", "ok"] },
];

// `segmentsByTag` counts what each chip would list, under the chips of the other kinds.
function showChips(segmentsByTag, chosenTags) {
  const focused = document.activeElement?.dataset?.tag;
  const chip = (tag) => {
    const [count, isChosen, { word, tone, meaning }] = [segmentsByTag[tag] ?? 0, chosenTags.includes(tag), TAGS[tag]];
    const onclick = () => choose({ is: (isChosen ? chosenTags.filter((other) => other !== tag) : [...chosenTags, tag]).join(",") });
    const attributes = { class: `chip ${tone}`, "data-tag": tag, "aria-pressed": String(isChosen), title: meaning, onclick };
    return (isChosen || (count > 0 && tag !== "unjudged")) && html("button", attributes, word, " ", html("b", {}, grouped(count)));
  };
  const kind = ({ label, tags }) => {
    const chips = tags.map(chip).filter(Boolean);
    return chips.length > 0 && html("div", { role: "group", "aria-label": label }, html("span", { class: "muted small" }, label), chips);
  };
  refill(byId("chips"), CHIP_KINDS.map(kind));
  [...byId("chips").querySelectorAll("button")].find((button) => button.dataset.tag === focused)?.focus();
}
