// A band with its baseline, its limits and what is proven.
const DASHES = ["7 4", "2 3", "10 3 2 3"]; // of the limits

function curveFrom(packed) {
  if (!packed) return null;
  const [lower, upper, estimate] = packed.bounds.map(numbers);
  return { ...packed, x: numbers(packed.x), lower, upper, estimate };
}

// As Steps.at in Python: a bound reaches only in the direction in which monotonicity carries it.
function boundsAt(curve, x) {
  const left = curve.x.findLastIndex((point) => point <= x);
  const right = curve.x.findIndex((point) => point >= x);
  const [low, high] = curve.increasing ? [left, right] : [right, left];
  const estimate = left < 0 || right < 0 ? NaN : curve.estimate[left];
  return { lower: curve.lower[low] ?? -Infinity, upper: curve.upper[high] ?? Infinity, estimate };
}

// The band from one x to another, as pieces on which it is constant: each point, and each gap between two.
function piecesOf(curve, low, high) {
  const cuts = [...new Set([low, ...curve.x.filter((x) => x > low && x < high), high])];
  return cuts.flatMap((from, place) => {
    const to = cuts[place + 1];
    const point = { from, to: from, ...boundsAt(curve, from) };
    return to === undefined ? [point] : [point, { from, to, ...boundsAt(curve, from / 2 + to / 2) }];
  });
}

// The corners of a limit's line from one x to another; none if it does not apply there.
function limitCorners(limit, low, high) {
  const [xs, ys] = [limit.x ? numbers(limit.x) : [-Infinity, Infinity], numbers(limit.y)];
  if (xs[0] > high || xs.at(-1) < low) return [];
  const heightAt = (x) => {
    const next = xs.findIndex((corner) => corner >= x);
    if (next < 1 || ys.length === 1 || ys[next] === ys[next - 1]) return ys[Math.min(next, ys.length - 1)];
    return ys[next - 1] + ((ys[next] - ys[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1]);
  };
  return [...new Set(xs.map((x) => clamp(x, low, high)))].map((x) => [x, heightAt(x)]);
}

function bandShapes(pieces, { x, y }, kind) {
  const alone = pieces.length === 1 ? 14 : 0; // a band at one x is drawn as a bar
  const box = ({ from, to, lower, upper }) => `M${x(from) - alone},${y(lower)}H${x(to) + alone}V${y(upper)}H${x(from) - alone}Z`;
  const steps = (name) => {
    const onScale = (piece) => piece?.[name] >= y.low && piece?.[name] <= y.high;
    const step = (piece, place) => `${onScale(pieces[place - 1]) ? "L" : "M"}${x(piece.from) - alone},${y(piece[name])}H${x(piece.to) + alone}`;
    return pieces.map((piece, place) => (onScale(piece) ? step(piece, place) : "")).join("");
  };
  const crossed = pieces.filter(({ lower, upper }) => lower > upper);
  return [
    svg("path", { class: `${kind} area`, d: pieces.filter(({ lower, upper }) => lower <= upper).map(box).join("") }),
    svg("path", { class: `${kind} edge`, d: steps("lower") + steps("upper") }),
    kind === "band" && crossed.length > 0 && svg("path", { class: "crossing", d: crossed.map(box).join("") }),
    kind === "band" && svg("path", { class: "estimate", d: steps("estimate") }),
  ];
}

function bandFigure(panel) {
  const [band, baseline] = [curveFrom(panel.band), curveFrom(panel.baseline)];
  if (!run.x.scale) return fitted("interval", (width) => intervalChart(panel, band, baseline, width));
  const ends = [band, baseline].filter(Boolean).flatMap(({ x }) => [x[0], x.at(-1)]);
  const { logUnit, isSkewed } = logScaleOf((band ?? baseline).x);
  // `window` is the x that are shown, or null for all. `chosen` is the x on which a zoom centres.
  const view = { window: panel.window, chosen: null, logUnit, isLog: isSkewed };
  return fitted("curve", (width, redraw) => {
    const change = (changes) => {
      Object.assign(view, changes);
      redraw();
    };
    return bandChart(panel, { band, baseline, ends, width, view, change });
  });
}

// Like `limitCorners`, with further points where a logarithmic scale bends a sloped line.
function limitPath(limit, low, high, x) {
  const corners = limitCorners(limit, low, high);
  if (!x.logUnit || corners.every(([, height]) => height === corners[0][1])) return corners;
  const [left, right] = [x(corners[0][0]), x(corners.at(-1)[0])];
  const between = multiples(left + 1, right - 1, Math.max((right - left) / 28, 6)).map(x.valueAt);
  return [...corners, ...between.flatMap((at) => limitCorners(limit, at, at))].sort(([a], [b]) => a - b);
}

// Between a breached limit and the bound that lies past it. Its outline shows a breach at one x.
function excessShape(limit, pieces, { x, y }) {
  const box = ({ from, to, lower, upper }) => {
    const corners = limitPath(limit, from, to, x);
    const bound = limit.breached === "max" ? lower : upper;
    const isPast = ([, height]) => (limit.breached === "max" ? bound > height : bound < height);
    if (lower > upper || !corners.length || !corners.every(isPast)) return "";
    return `M${x(corners.at(-1)[0])},${y(bound)}H${x(corners[0][0])}${corners.map(([at, height]) => `L${x(at)},${y(height)}`).join("")}Z`;
  };
  const boxes = pieces.map(box);
  const lone = boxes.filter((_, place) => !boxes[place - 1] && !boxes[place + 1]);
  return boxes.some(Boolean) && [svg("path", { class: "excess", d: boxes.join("") }), svg("path", { class: "excess lone", d: lone.join("") })];
}

function bandChart(panel, { band, baseline, ends, width, view, change }) {
  const [window, logUnit] = [view.window, view.isLog ? view.logUnit : null];
  const xExtent = window ?? extentOnScale(ends, logUnit);
  const piecesIn = (curve) => (!curve ? [] : window ? piecesOf(curve, ...window) : piecesOf(curve, curve.x[0], curve.x.at(-1)));
  const [ours, theirs] = [piecesIn(band), piecesIn(baseline)];
  const heights = panel.limits.map((limit) => limitCorners(limit, ...xExtent).map(([, height]) => height));
  // After a zoom, y is scaled to the band, and a limit that lies far from it is left outside.
  const [low, high] = extentOfBounds([...ours, ...theirs], [], { ...panel, margin: 0.5 });
  const isZoomed = window && window !== panel.window && ours.some(({ estimate }) => Math.abs(estimate) < panel.ceiling);
  const outside = heights.map((own) => isZoomed && own.length > 0 && (own.every((each) => each > high) ? "above" : own.every((each) => each < low) && "below"));
  const yExtent = extentOfBounds([...ours, ...theirs], heights.filter((_, place) => !outside[place]).flat(), panel);
  const stretches = panel.stretches.map(([state, lane, from, to]) => ({ state, lane, from: Number(from), to: Number(to) }))
    .filter(({ from, to }) => from <= xExtent[1] && to >= xExtent[0]);
  const lanes = 8 * Math.max(0, ...stretches.map(({ lane }) => lane + 1));
  const height = (width < 500 ? 270 : 340) + lanes;
  const axes = frame({ width, height, xExtent, yExtent, yLabel: `${panel.level} of ${run.y}`, below: 42 + lanes, logUnit });
  const { chart, x, y } = axes;

  const offScale = ours.filter(({ lower, upper }) => lower >= panel.ceiling || upper <= -panel.ceiling);
  const excess = panel.limits.map((limit) => limit.breached && excessShape(limit, ours, axes)).filter(Boolean);
  const limits = panel.limits.map((limit, place) => (outside[place] ? [] : limitPath(limit, ...xExtent, x)));
  filled(chart, {}, [
    baseline && bandShapes(theirs, axes, "baseline"),
    band && bandShapes(ours, axes, "band"),
    excess,
    offScale.map(({ from, to, lower }) => svg("path", { class: "off-scale", d: `M${x(from)},${y(lower)}H${x(to)}` })),
    limits.map((corners, place) => corners.length > 0 && svg("polyline", {
      class: "limit", "stroke-dasharray": DASHES[place % DASHES.length], points: corners.map(([at, height]) => `${x(at)},${y(height)}`).join(" "),
    })),
    stretches.map(({ state, lane, from, to }) => svg("rect", {
      class: `stretch ${states[state].tone}`, x: x(from) - 4, width: x(to) - x(from) + 8, y: y.from + 3 + 8 * lane, height: 6, rx: 2,
    })),
    tickLabels(xTicks(x, width), x, y.from + lanes + 18, width),
    svg("text", { x: x.to, y: height - 4, class: "label", "text-anchor": "end" }, xLabel(x)),
  ]);

  const stops = (band ?? baseline).x.filter((point) => point >= x.low && point <= x.high);
  const middle = stops[stops.length >> 1] ?? x.low / 2 + x.high / 2;
  const describe = (pointed) => {
    const nearest = stops.reduce((best, point) => (Math.abs(point - pointed) < Math.abs(best - pointed) ? point : best), Infinity);
    const snaps = Number.isFinite(nearest) && Math.abs(x(nearest) - x(pointed)) <= 8;
    const step = 10 ** Math.floor(Math.log10(x.valueAt(x(pointed) + 4) - x.valueAt(x(pointed))));
    const at = snaps ? nearest : Math.round(pointed / step) * step;
    const limitsThere = panel.limits.flatMap((limit) => limitCorners(limit, at, at)).map(([, height]) => height);
    return [at, `At ${run.x.name} ${xText(at)}: ${valuesText(panel.level, band && boundsAt(band, at), baseline && boundsAt(baseline, at), limitsThere)}`];
  };
  const proven = [...new Set(stretches.map(({ state }) => state))];
  return [
    zoomControls(panel, { chart, x, y, view, change, middle }),
    withReadout(chart, {
      x, y, stops, describe, chosen: view.chosen, onChoice: (at) => (view.chosen = at), label: `${panel.level} of ${run.y} against ${run.x.name}`,
      hint: "Point at the chart, or use the arrow keys on it, for values. Drag to zoom, or choose a point and zoom in on it.",
    }),
    legend([
      ...commonMarks(panel, { band, baseline, outside, isOpen: ours.some(({ lower, upper }) => lower < y.low || upper > y.high) }),
      ours.some(({ lower, upper }) => lower > upper) && ["crossing", "crossed", "the lower bound is above the upper one"],
      excess.length > 0 && ["excess", "proven excess", "past the limit"],
      offScale.length > 0 && ["off-scale", "off the scale", "proven infinite or huge, as with time-outs"],
      ...proven.map((state) => [`stretch ${states[state].tone}`, state, state === "both" ? "where the larger move shows" : "where it shows"]),
    ]),
  ];
}

function valuesText(level, ours, theirs, limits) {
  return [
    ours && `${level} is ${boundsText(ours.lower, ours.upper)}`,
    ours && !Number.isNaN(ours.estimate) && `estimate ${numberText(ours.estimate)}`,
    ...limits.map((height) => `limit ${numberText(+height.toPrecision(8))}`),
    theirs && `baseline ${boundsText(theirs.lower, theirs.upper)}`,
  ].filter(Boolean).join("; ") + ".";
}

function commonMarks(panel, { band, baseline, isOpen, outside = [] }) {
  const holds = `holds the true ${panel.level}${run.x.scale ? ` at every ${run.x.name} at once` : ""}`;
  return [
    band && ["band", run.bandLabel, (run.confidence ? holds : "promises nothing") + (isOpen ? "; where it runs to the edge, its bound is far off or there is none" : "")],
    band && ["estimate", "estimate", "a best guess"],
    baseline && ["baseline", "baseline", run.baseline + (baseline.crossed ? ", whose own band is crossed" : "")],
    ...panel.limits.map(({ name }, place) => [`limit dashes-${place % DASHES.length}`, "limit", outside[place] ? `${name}, ${outside[place]} this view` : name]),
  ];
}
