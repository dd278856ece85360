// The embedded data. qband_dist/view/report/index.py and details.py say what it holds.
const run = JSON.parse(byId("run").textContent);
const states = Object.fromEntries(run.states.map((state) => [state.word, state]));
const TAGS = {
  ...states,
  breach: { word: "breach", tone: "bad", meaning: "Proven past its limit in this run, or earlier and not yet resolved." },
  new: { word: "new", tone: "bad", meaning: "The breach began with this run." },
  open: { word: "ongoing", tone: "bad", meaning: "The breach began in an earlier run, and has not passed, recovered or faded." },
  "over-budget": { word: "over budget", tone: "changed", meaning: "Undecided, with more rows past the limit or missing than the budget allows. That proves no breach." },
  "within-budget": { word: "within budget", tone: "quiet", meaning: "Undecided, with no more rows past the limit or missing than the budget allows. That proves no pass." },
  worsening: { word: "worsening", tone: "changed", meaning: "Not in breach, but provably worse than in the first run of its history." },
  rose: { word: "rose", tone: "changed", meaning: "Provably higher than in the first run of its history." },
  fell: { word: "fell", tone: "changed", meaning: "Provably lower than in the first run of its history." },
  resolved: { word: "resolved", tone: "good", meaning: "An alert of the previous run has ended. A breach ends by a pass, or when it has recovered or faded." },
  unjudged: { word: "no checked rows", tone: "unsure", meaning: "Without data, or without a row that a limit applies to." },
  dependent: { word: "dependent", tone: "odd", meaning: run.dependence },
};
let index; // keys, traffic and findings by column, once they are unpacked

async function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// A function from a place to its item, which unpacks only that chunk. Items that were left out are undefined.
function chunked(id, size) {
  const unpacked = [];
  let chunks;
  return async (place) => {
    chunks ??= byId(id).textContent.split(" ");
    const number = Math.floor(place / size);
    if (!chunks[number]) return undefined;
    return (await (unpacked[number] ??= unpack(chunks[number])))[place % size];
  };
}
const wordsOf = chunked("words", run.findingsInChunk);
const panelsOf = chunked("views", run.segmentsInChunk);

const shownValue = (key, code) => key.shown[code] ?? key.values[code];
const valueOf = (key, segment) => shownValue(key, key.codes[segment]);
const plainName = (segment) => index.keys.map((key) => `${key.shownName}=${valueOf(key, segment)}`).join(", ") || "all rows";
const tagsOf = (finding) => index.tagSets[index.findings.tags[finding]];

// A segment's findings, worst first.
function findingsOf(segment) {
  if (!index.bySegment) {
    index.bySegment = index.traffic.map(() => []);
    index.findings.segment.forEach((its, finding) => index.bySegment[its].push(finding));
  }
  return index.bySegment[segment];
}

// A segment's whole name. `wrap` may turn each of its keys into a link.
function nameOf(segment, wrap = (key, parts) => html("span", { class: "key" }, parts)) {
  if (!index.keys.length) return html("b", {}, "all rows");
  return index.keys.map((key, place) => [
    place ? " " : "",
    wrap(key, [html("span", { class: "muted" }, `${key.shownName}=`), html("b", {}, valueOf(key, segment))]),
  ]);
}
