// Which segments the table lists, with which findings, and in which order.
const ALARMS = ["grave", "bad", "changed"]; // tones
const loweredValues = (key) => (key.lowered ??= key.values.map((_, code) => shownValue(key, code).toLowerCase()));

// The words of a filter, and for each key that it names the values that it may have.
function parseFilter(text) {
  const words = [];
  const values = new Map();
  let rest = text;
  const keyAhead = () => {
    const named = (key, fold) => fold(rest).startsWith(fold(key.shownName) + "=");
    return index.keys.find((key) => named(key, String)) ?? index.keys.find((key) => named(key, (name) => name.toLowerCase()));
  };
  // A value that the key has needs no quotes, whatever spaces or commas it holds.
  const take = (known) => {
    const lowered = rest.toLowerCase();
    const whole = known.filter((value) => lowered.startsWith(value) && /^([\s,]|$)/.test(lowered.slice(value.length)));
    const longest = whole.reduce((best, value) => (value.length > best.length ? value : best), "");
    const [taken, quoted] = longest ? [longest] : rest.match(/^"([^"]*)"?|^[^\s,]*/);
    rest = rest.slice(taken.length);
    return (quoted ?? taken).toLowerCase();
  };
  while ((rest = rest.replace(/^[\s,]+/, ""))) {
    let key = keyAhead();
    if (!key) {
      words.push(take([]));
      continue;
    }
    rest = rest.slice(key.shownName.length + 1);
    const chosen = values.get(key) ?? new Set();
    do {
      rest = rest.replace(/^,\s*/, "");
      const value = keyAhead() && chosen.size ? "" : take(loweredValues(key));
      if (value) values.set(key, chosen.add(value));
    } while (rest.startsWith(","));
  }
  return { words, values };
}

// A test of a segment: each word is in one of its keys, and each named key has one of the values.
function segmentTest(text) {
  const { words, values } = parseFilter(text);
  const column = (key, test) => [key.codes, loweredValues(key).map(test)];
  const conditions = [
    ...words.map((word) => index.keys.map((key) => column(key, (value) => value.includes(word)))),
    ...[...values].map(([key, chosen]) => [column(key, (value) => chosen.has(value))]),
  ];
  return (segment) => conditions.every((columns) => columns.some(([codes, hits]) => hits[codes[segment]]));
}

// The place in `index.periods` of the period with which the oldest open alert of a finding's segment began; or null.
function firstAlertOf(finding) {
  const places = findingsOf(index.findings.segment[finding]).map((each) => index.findings.since[each]).filter((place) => place >= 0);
  return places.length ? Math.min(...places) : null;
}

// What the table can be sorted by: a name for the address, and a number for each finding, or null.
function sortings() {
  const { segment, state, beyond, since } = index.findings;
  return [
    { name: "verdict", label: "verdict", of: (finding) => state[finding] },
    ...index.keys.map((key) => ({ name: `key.${key.name}`, label: key.shownName, of: (finding) => key.codes[segment[finding]] })),
    { name: "rows", label: "rows", largestFirst: true, of: (finding) => index.traffic[segment[finding]] },
    beyond.some((share) => share >= 0) && {
      name: "beyond", label: "past limit", largestFirst: true, of: (finding) => (beyond[finding] < 0 ? null : beyond[finding]),
    },
    since.some((period) => period >= 0) && { name: "since", label: "since", of: firstAlertOf },
  ].filter(Boolean);
}

// Why a filter finds no segment, and other filters that would: a sentence, and pairs of a text and a filter.
function whyNothingMatches(text) {
  const { words, values } = parseFilter(text);
  for (const [key, chosen] of values) {
    const known = loweredValues(key);
    if ([...chosen].some((value) => known.includes(value))) continue;
    const [value] = chosen;
    const near = [...known.keys()].filter((code) => known[code].includes(value)).map((code) => shownValue(key, code));
    const quoted = (each) => (/[\s,]/.test(each) ? `"${each}"` : each);
    const others = near.slice(0, 5).map((each) => [each, `${key.shownName}=${quoted(each)}`]);
    if (near.length > 1) others.push([`all with “${value}” in a key`, quoted(value)]);
    return [`No ${key.shownName} is exactly “${value}”.${near.length ? " Try:" : ""}`, others];
  }
  const word = words.find((each) => !index.keys.some((key) => loweredValues(key).some((value) => value.includes(each))));
  if (word?.includes("=")) return [`There is no key “${word.split("=")[0]}”. The keys are: ${index.keys.map((key) => key.shownName).join(", ") || "none"}.`, []];
  return [word ? `No key has “${word}” in it.` : "No segment meets all of these choices at once.", []];
}

// For a reader's choices: the segments to list, each by the worst of its findings that count, and what each chip would list.
function select(choices) {
  const { segment, aspect } = index.findings;
  const only = run.aspects.findIndex(({ name }) => name === choices.check);
  const counts = (finding) => only < 0 || aspect[finding] === only;
  const tagSet = only < 0 ? index.findings.segmentTags : index.findings.tags;
  const chosenTags = choices.is.split(",").filter((tag) => CHIP_KINDS.some(({ tags }) => tags.includes(tag)));
  const chosenKinds = CHIP_KINDS.map(({ tags }) => tags.filter((tag) => chosenTags.includes(tag)));
  const matches = segmentTest(choices.q);
  const segmentsByTag = {};
  const listed = [];
  segment.forEach((its, finding) => {
    if (!counts(finding) || findingsOf(its).find(counts) !== finding || !matches(its)) return;
    const own = new Set(findingsOf(its).filter(counts).flatMap((each) => index.tagSets[tagSet[each]]));
    const unmet = [...chosenKinds.keys()].filter((kind) => chosenKinds[kind].length && !chosenKinds[kind].some((tag) => own.has(tag)));
    if (!unmet.length) listed.push(finding);
    for (const tag of own) {
      if (unmet.every((kind) => CHIP_KINDS[kind].tags.includes(tag))) segmentsByTag[tag] = (segmentsByTag[tag] ?? 0) + 1;
    }
  });
  const sorting = sortings().find(({ name }) => name === choices.sort.replace(/^-/, ""));
  if (sorting) {
    const sign = choices.sort.startsWith("-") ? -1 : 1;
    listed.sort((a, b) => (sorting.of(a) === null) - (sorting.of(b) === null) || sign * (sorting.of(a) - sorting.of(b)));
  }
  // A row has its segment's worst finding, every other that raises an alarm, and those that the chips ask for.
  const isWorthALine = (finding) => ALARMS.includes(run.states[index.findings.state[finding]].tone) ||
    tagsOf(finding).some((tag) => chosenTags.includes(tag) || tag === "worsening");
  const linesOf = (lead) => findingsOf(segment[lead]).filter((each) => each === lead || (counts(each) && isWorthALine(each)));
  return { listed, segmentsByTag, chosenTags, linesOf };
}
