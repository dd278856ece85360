// A segment's earlier runs: its states, and its bounds at one fixed x.
// A strip has a letter for each run: "a" is the first of run.states, and "-" is none.
const statesIn = (strip) => [...strip].map((letter) => run.states[letter.charCodeAt(0) - 97] ?? null);

// A state is told by its height as well as its colour.
function stateMark(state, { left, width, bottom, height }) {
  const tall = height * ({ grave: 1, bad: 0.8, changed: 0.8, healed: 0.6 }[state.tone] ?? 0.4);
  const hollow = state.word === "still open" ? " hollow" : "";
  return svg("rect", { class: `state ${state.tone}${hollow}`, x: left, width, y: bottom - tall, height: tall, rx: 1 });
}

// Runs lie on a chart as far apart as their periods do. `RUN_DAYS` is the least distance of two.
const RUN_DAYS = Math.min(...run.days.slice(1).map((day, place) => day - run.days[place]).filter((gap) => gap > 0), run.days.at(-1) || 1);
const RUNS_EXTENT = [-RUN_DAYS / 2, run.days.at(-1) + RUN_DAYS / 2];

function lineThrough(values, x, y, ceiling) {
  const known = (place) => Math.abs(values[place]) < ceiling;
  return values.map((value, place) => (known(place) ? `${known(place - 1) ? "L" : "M"}${x(run.days[place])},${y(value)}h0` : "")).join("");
}

const runByRun = (lower, upper, estimate) => lower.map((_, place) => ({ lower: lower[place], upper: upper[place], estimate: estimate[place] }));

// A bar between each run's bounds. One whose bound is absent or off the scale is faint, and runs to the edge.
function boundBars(runs, { x, y, width }) {
  return runs.map(({ lower, upper }, place) => !Number.isNaN(lower) && lower <= y.high && upper >= y.low && svg("rect", {
    class: `band area${lower < y.low || upper > y.high ? " unbounded" : ""}`,
    x: x(run.days[place]) - width / 2, width, y: y(upper) - 1, height: Math.max(y(lower) - y(upper), 0) + 2,
  }));
}

// An arrowhead at each edge past which a run's bound lies: hollow for one bound, and solid where both do.
function edgeArrows(runs, { x, y }) {
  const arrow = (place, edge, way, isProven) =>
    svg("path", { class: `arrow${isProven ? " solid" : ""}`, d: `M${x(run.days[place]) - 4},${edge}h8l-4,${7 * way}Z` });
  return runs.flatMap(({ lower, upper }, place) => [
    upper > y.high && arrow(place, y.to - 1, -1, lower > y.high),
    lower < y.low && arrow(place, y.from - 7, 1, upper < y.low),
  ]).filter(Boolean);
}

function sparkline(strip, bounds) {
  const [lower, upper, estimate] = bounds.map(numbers);
  const runs = runByRun(lower, upper, estimate);
  const x = scale(RUNS_EXTENT, [0, 120]);
  const y = scale(extentOfBounds(runs, [], { ceiling: 1e290, margin: 0 }), [22, 1]);
  const step = Math.max(x(RUN_DAYS) - x(0), 2);
  const past = statesIn(strip);
  const label = past.length ? past.map((state, place) => `${run.dates[place]}: ${state?.word ?? "absent"}`).join("\n") : "The estimate in each run";
  return svg("svg", { class: "sparkline", width: 120, height: 34, role: "img", "aria-label": label },
    svg("title", {}, label),
    boundBars(runs, { x, y, width: step }),
    svg("path", { class: "estimate", d: lineThrough(estimate, x, y, 1e290) }),
    past.map((state, place) => state && stateMark(state, { left: x(run.days[place]) - step / 2, width: step - 1, bottom: 34, height: 12 })));
}

// The dates of as many runs as have room, from the last backwards.
function dateTicks(x, width) {
  const room = 7.4 * run.dates[0].length;
  const centre = (day) => clamp(x(day), room / 2, width - room / 2);
  const ticks = [];
  for (const place of [...run.dates.keys()].reverse()) {
    if (!ticks.length || centre(ticks.at(-1)[0]) - centre(run.days[place]) > room + 8) ticks.push([run.days[place], run.dates[place]]);
  }
  return ticks.reverse();
}

// A limit as each run had it: level while it stayed the same, and with a gap where it changed or none applied.
function limitByRun(heights, x, y) {
  const step = (height, place) => {
    const day = run.days[place];
    return `${height === heights[place - 1] ? "" : `M${x(day - RUN_DAYS / 2)},${y(height)}`}H${x(day + RUN_DAYS / 2)}`;
  };
  return heights.map((height, place) => (Number.isNaN(height) ? "" : step(height, place))).join("");
}

function historyFigure(panel) {
  const [lower, upper, estimate] = panel.past.bounds.map(numbers);
  const [runs, limits, { at }] = [runByRun(lower, upper, estimate), panel.past.limits.map(numbers), panel.past];
  const strips = panel.findings.filter(({ strip }) => strip).map(({ aspect, strip }) => {
    const { name, table } = run.aspects[aspect];
    return { name: table === "changes" ? "change from each run's baseline" : name, past: statesIn(strip) };
  });
  return fitted("history", (width) => {
    const below = 30 + 34 * strips.length;
    const yExtent = extentOfBounds(runs, limits.flat(), panel);
    const height = (run.x.scale && width >= 330 ? 220 : 170) + below;
    const { chart, x, y } = frame({ width, height, xExtent: RUNS_EXTENT, yExtent, yLabel: `${panel.level}${at}, run by run`, below });
    const step = Math.max(x(RUN_DAYS) - x(0), 4);
    const [ticks, arrows] = [dateTicks(x, width), edgeArrows(runs, { x, y })];
    const tick = (day) => svg("line", { class: "tick", x1: x(day), x2: x(day), y1: y.from, y2: y.from + (ticks.some(([each]) => each === day) ? 8 : 3) });
    filled(chart, {}, [
      boundBars(runs, { x, y, width: Math.min(step * 0.6, 18) }),
      arrows,
      limits.map((heights, place) => svg("path", { class: "limit", "stroke-dasharray": DASHES[place % DASHES.length], d: limitByRun(heights, x, y) })),
      svg("path", { class: "estimate thin", d: lineThrough(estimate, x, y, panel.ceiling) }),
      estimate.map((value, place) => Math.abs(value) < panel.ceiling && svg("circle", { class: "dot", cx: x(run.days[place]), cy: y(value), r: 2.5 })),
      run.days.map(tick),
      tickLabels(ticks, x, y.from + 20, width),
      strips.map(({ name, past }, row) => {
        const bottom = y.from + 62 + 34 * row;
        const room = Math.floor((width - x.from) / 6.6);
        return [
          svg("text", { x: x.from, y: bottom - 18 }, name.length > room ? name.slice(0, room - 1) + "…" : name),
          past.map((state, place) => state && stateMark(state, { left: x(run.days[place]) - step / 2 + 1, width: step - 2, bottom, height: 16 })),
        ];
      }),
    ]);
    const describe = (pointed) => {
      const place = run.days.reduce((best, day, each) => (Math.abs(day - pointed) < Math.abs(run.days[best] - pointed) ? each : best), 0);
      const found = strips.map(({ past }) => past[place]?.word).filter(Boolean).join(", ");
      const itsLimits = limits.map((heights) => heights[place]).filter((each) => !Number.isNaN(each));
      const values = Number.isNaN(lower[place]) ? "no sound band." : valuesText(panel.level, runs[place], null, itsLimits);
      return [run.days[place], `${run.dates[place]}, ${counted(panel.past.rows[place], "row")}: ${found && found + "; "}${values}`];
    };
    const seen = run.states.filter((state) => strips.some(({ past }) => past.includes(state)));
    const hasArrow = (isSolid) => arrows.some((arrow) => arrow.classList.contains("solid") === isSolid);
    return [
      withReadout(chart, { x, y, stops: run.days, describe, label: `${panel.level}${at} in each run`, hint: "Point at a run for its values." }),
      legend([
        ["band", "bounds", run.hasShorterWindows ? "of each run's whole window, which shares rows with its neighbours" : "of each run"],
        hasArrow(false) && ["arrow", "no bound", "on that side, or one that is far off"],
        hasArrow(true) && ["arrow solid", "off the scale", "proven infinite or huge, as with time-outs"],
        limits.length > 0 && ["limit dashes-0", "limit", "of each run"],
        ...seen.map(({ word, tone }) => [`stretch ${tone}${word === "still open" ? " hollow" : ""}`, word, ""]),
      ]),
    ];
  });
}
