// What all charts share: scales, axes, a legend, and the values under the pointer or the arrow keys.
const DAY = 86400000;
const numbers = (values) => values.map(Number); // infinities and NaN come as text
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function numberText(value) {
  return Math.abs(value) === Infinity ? (value > 0 ? "infinity" : "minus infinity") : String(+value.toPrecision(15) || 0).replace(/(\.\d{6})\d+e/, "$1e");
}

function boundsText(lower, upper) {
  if (lower > upper) return `crossed: at least ${numberText(lower)} and at most ${numberText(upper)}`;
  if (lower === upper) return numberText(lower);
  if (lower === -Infinity) return upper === Infinity ? "unbounded" : `at most ${numberText(upper)}`;
  return upper === Infinity ? `at least ${numberText(lower)}` : `between ${numberText(lower)} and ${numberText(upper)}`;
}

const timeOf = (x) => new Date(clamp(Math.round((x - run.x.epoch) * DAY), -8.6e15, 8.6e15)).toISOString();

function xText(x) {
  if (run.x.scale !== "time") return numberText(x);
  return timeOf(x).replace(/(T00:00:00)?\.000Z$|Z$/, "").replace("T", " ");
}

// The range of the values that are on the scale, with a margin.
function extent(values, { ceiling = Infinity, margin = 0.08 } = {}) {
  const known = values.filter((value) => Math.abs(value) < ceiling);
  if (!known.length) return [0, 1];
  const [low, high] = [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
  const room = high > low ? (high - low) * margin : Math.abs(low) / 20 || 1;
  return [low - room, high + room];
}

// The range of y for some bounds and limits. A bound that is very far from its estimate is left outside, like a
// missing one: the far side of a band in a tail would squeeze all else into a line.
function extentOfBounds(bounds, limits, { ceiling, margin }) {
  const nearer = ({ lower, upper, estimate }) => (estimate - lower < upper - estimate ? lower : upper);
  const core = [...limits, ...bounds.filter(({ estimate }) => Math.abs(estimate) < ceiling).flatMap((each) => [each.estimate, nearer(each)])];
  const [low, high] = extent(core, { ceiling, margin: 1.5 });
  const all = bounds.flatMap(({ lower, upper }) => [lower, upper]).filter((bound) => Math.abs(bound) < ceiling);
  return extent([...core, ...(core.some((value) => Math.abs(value) < ceiling) ? all.map((bound) => clamp(bound, low, high)) : all)], { ceiling, margin });
}

// From values to pixels. Whatever lies outside, as an infinite bound does, is at the edge.
// With a `logUnit`, the scale is logarithmic from a few times that value up, and straight around 0.
function scale([low, high], [from, to], logUnit = null) {
  const bent = (value) => (logUnit ? Math.asinh(value / logUnit) : value);
  const unbent = (value) => (logUnit ? Math.sinh(value) * logUnit : value);
  const [start, length] = [bent(low), bent(high) - bent(low)];
  const place = (value) => +(from + clamp((bent(value) - start) / length, 0, 1) * (to - from)).toFixed(1);
  return Object.assign(place, { low, high, from, to, logUnit, valueAt: (pixel) => unbent(start + ((pixel - from) / (to - from)) * length) });
}

// For ascending values of x: the unit of their logarithmic scale, or null if they cannot have one; and whether they need it.
function logScaleOf(points) {
  const least = points.find((point) => point > 0);
  const [first, middle, last] = [points[0], points[points.length >> 1], points.at(-1)];
  const canHaveOne = run.x.scale !== "time" && first >= 0 && least > 1e-100 && last > 10 * least && last < 1e100;
  return { logUnit: canHaveOne ? least / 2 : null, isSkewed: canHaveOne && last > 30 * least && middle - first < 0.15 * (last - first) };
}

// The range of these ends, with a margin that is as wide on both sides of the scale.
function extentOnScale(ends, logUnit) {
  if (!logUnit) return extent(ends, { margin: 0.015 });
  return extent(ends.map((end) => Math.asinh(end / logUnit)), { margin: 0.015 }).map((end) => Math.sinh(end) * logUnit);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: clamp(Math.floor(high / step) - first + 1, 0, 30) || 0 }, (_, count) => (first + count) * step);
}

// Pairs of a value and its label, about `count` of them.
function numberTicks([low, high], count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const size = Math.max(-low, high);
  const label = (value) => (size >= 1e4 && size < 1e15 && step >= 1 ? grouped(value || 0) : numberText(value));
  return multiples(low, high, step).map((value) => [value, label(value)]);
}

function timeTicks([low, high], count) {
  const seconds = [1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600].find((step) => step / 86400 >= (high - low) / count);
  if (!seconds) return numberTicks([low, high], Math.min(count, high - low)).map(([x]) => [x, timeOf(x).slice(0, -14)]);
  const label = (x) => timeOf(x).slice(seconds < 60 ? -13 : -19, seconds < 60 ? -5 : -8).replace("T", " ");
  return multiples(low, high, seconds / 86400).map((x) => [x, label(x)]);
}

// On a logarithmic scale: powers of ten, and their doubles and fivefolds where those have room.
function logTicks(x) {
  const powers = Array.from({ length: 201 }, (_, place) => Number(`1e${place - 100}`)).filter((power) => power >= x.logUnit / 5);
  const kept = [];
  for (const value of [0, ...[1, 5, 2].flatMap((factor) => powers.map((power) => factor * power))]) {
    const isInside = value >= x.low && value <= x.high && (value === 0 || value >= x.logUnit);
    if (isInside && kept.every((other) => Math.abs(x(other) - x(value)) > 16 + 7.4 * numberText(Math.max(value, other)).length)) kept.push(value);
  }
  return kept.map((value) => [value, value >= 1e4 && value < 1e15 ? grouped(value) : numberText(value)]);
}

// The ticks of the job's x.
function xTicks(x, width) {
  if (run.x.scale === "time") return timeTicks([x.low, x.high], width / 130);
  const ticks = x.logUnit ? logTicks(x) : [];
  return ticks.length > 2 ? ticks : numberTicks([x.low, x.high], width / (x.logUnit ? 130 : 80));
}

const xLabel = (x) => run.x.label + (x.logUnit ? ", logarithmic" : "");

// An SVG with a y axis, and the scales of the area in which to draw. `below` is the room under that area.
function frame({ width, height, xExtent, yExtent, yLabel, below, logUnit = null }) {
  const ticks = numberTicks(yExtent, Math.max((height - below) / 45, 5));
  const left = 12 + 7.2 * Math.max(2, ...ticks.map(([, label]) => label.length));
  const x = scale(xExtent, [left, width - 10], logUnit);
  const y = scale(yExtent, [height - below, 26]);
  const chart = svg("svg", { width, height },
    svg("text", { x: 0, y: 12, class: "label" }, yLabel),
    ticks.map(([value, label]) => [
      svg("line", { x1: x.from, x2: x.to, y1: y(value), y2: y(value), class: "grid" }),
      svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, label),
    ]),
    svg("line", { x1: x.from, x2: x.to, y1: y.from, y2: y.from, class: "axis" }));
  return { chart, x, y };
}

// Labels along x, centred but never cut off.
function tickLabels(ticks, x, top, width) {
  return ticks.map(([value, label]) =>
    svg("text", { x: clamp(x(value), 3.7 * label.length, width - 3.7 * label.length), y: top, "text-anchor": "middle" }, label));
}

// Shows the values at the pointer, or at the place that the arrow keys have reached.
// `stops` are the x that the keys step through, and `describe(x)` gives the x to mark and the text.
// A click, a tap or a key chooses an x, which `onChoice` hears of. The mark goes back there when the pointer leaves.
function withReadout(chart, { x, y, stops, describe, label, hint, chosen = null, onChoice = () => {} }) {
  const cursor = chart.appendChild(svg("line", { y1: y.to, y2: y.from, class: "cursor", visibility: "hidden" }));
  const readout = html("p", { class: "readout muted", "aria-live": "polite" }, hint);
  let stop = chosen === null ? -1 : stops.findLastIndex((each) => each <= chosen);
  const show = (value) => {
    const [marked, text] = describe(value);
    filled(cursor, { x1: x(marked), x2: x(marked), visibility: "visible" }, []);
    refill(readout, text).classList.remove("muted");
    return marked;
  };
  const showChosen = () => chosen !== null && chosen >= x.low && chosen <= x.high && show(chosen);
  const pick = (value) => onChoice((chosen = show(value)));
  const pointed = (event) => x.valueAt(clamp(event.clientX - chart.getBoundingClientRect().left, x.from, x.to));
  const onkeydown = (event) => {
    const next = { ArrowRight: stop + 1, ArrowLeft: stop - 1, Home: 0, End: stops.length }[event.key];
    if (next === undefined || event.altKey || event.metaKey || !stops.length) return;
    event.preventDefault();
    pick(stops[(stop = clamp(next, 0, stops.length - 1))]);
  };
  const pointer = { onpointermove: (event) => show(pointed(event)), onclick: (event) => pick(pointed(event)), onpointerleave: showChosen };
  filled(chart, { tabindex: 0, role: "img", "aria-label": label, onkeydown, ...pointer }, []);
  showChosen();
  return [chart, readout];
}

// From triples of a mark's class, its name and its meaning.
function legend(marks) {
  const item = ([mark, name, meaning]) => html("li", {}, html("i", { class: `mark ${mark}` }), html("b", {}, name), meaning && ` ${meaning}`);
  return html("ul", { class: "legend" }, marks.filter(Boolean).map(item));
}

// A figure that `draw(width)` fills once it has a width, and again when that changes.
function fitted(kind, draw) {
  const figure = html("figure", { class: kind });
  let drawnFor = 0;
  const redraw = () => refill(figure, draw(drawnFor, redraw));
  new ResizeObserver(() => {
    if (!figure.clientWidth || figure.clientWidth === drawnFor) return;
    drawnFor = figure.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(figure);
  return figure;
}
