// Which findings the table lists, one for each segment, and in which order.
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
    since.some((period) => period >= 0) && { name: "since", label: "since", of: (finding) => (since[finding] < 0 ? null : since[finding]) },
  ].filter(Boolean);
}

// The findings to list for a reader's choices; and for each tag, how many segments it would list.
function select(choices) {
  const { segment, aspect } = index.findings;
  const only = run.aspects.findIndex(({ name }) => name === choices.check);
  const tags = only < 0 ? index.findings.segmentTags : index.findings.tags;
  const chosenTags = choices.is.split(",").filter((tag) => index.tags.includes(tag));
  const wanted = chosenTags.reduce((bits, tag) => bits | (1 << index.tags.indexOf(tag)), 0);
  const matches = segmentTest(choices.q);
  const tagsOfSegment = new Int32Array(index.traffic.length);
  const isListed = new Uint8Array(index.traffic.length);
  const listed = [];
  segment.forEach((its, finding) => {
    if ((only >= 0 && aspect[finding] !== only) || !matches(its)) return;
    tagsOfSegment[its] |= tags[finding];
    if (isListed[its] || (choices.is && !(tags[finding] & wanted))) return;
    isListed[its] = 1;
    listed.push(finding);
  });
  const sorting = sortings().find(({ name }) => name === choices.sort.replace(/^-/, ""));
  if (sorting) {
    const sign = choices.sort.startsWith("-") ? -1 : 1;
    listed.sort((a, b) => (sorting.of(a) === null) - (sorting.of(b) === null) || sign * (sorting.of(a) - sorting.of(b)));
  }
  const counts = index.tags.map((_, bit) => tagsOfSegment.reduce((count, bits) => count + ((bits >> bit) & 1), 0));
  return { listed, counts, chosenTags };
}
