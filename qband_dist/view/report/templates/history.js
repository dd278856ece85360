// A segment's earlier runs: its states, and its bounds at one fixed x.
// A strip has a letter for each run: "a" is the first of run.states, and "-" is none.
const statesIn = (strip) => [...strip].map((letter) => run.states[letter.charCodeAt(0) - 97] ?? null);

// A state is told by its height as well as its colour.
function stateMark(state, { left, width, bottom, height }) {
  const tall = height * ({ grave: 1, bad: 0.8, changed: 0.8, healed: 0.6 }[state.tone] ?? 0.4);
  const hollow = state.word === "still open" ? " hollow" : "";
  return svg("rect", { class: `state ${state.tone}${hollow}`, x: left, width, y: bottom - tall, height: tall, rx: 1 });
}

function lineThrough(values, x, y, ceiling) {
  const known = (place) => Math.abs(values[place]) < ceiling;
  return values.map((value, place) => (known(place) ? `${known(place - 1) ? "L" : "M"}${x(place)},${y(value)}h0` : "")).join("");
}

const runByRun = (lower, upper, estimate) => lower.map((_, place) => ({ lower: lower[place], upper: upper[place], estimate: estimate[place] }));

function sparkline(strip, bounds) {
  const [lower, upper, estimate] = bounds.map(numbers);
  const x = scale([-0.5, run.dates.length - 0.5], [0, 120]);
  const y = scale(extentOfBounds(runByRun(lower, upper, estimate), [], { ceiling: 1e290, margin: 0 }), [22, 1]);
  const step = 120 / run.dates.length;
  const past = statesIn(strip);
  const label = past.length ? past.map((state, place) => `${run.dates[place]}: ${state?.word ?? "absent"}`).join("\n") : "The estimate in each run";
  return svg("svg", { class: "sparkline", width: 120, height: 34, role: "img", "aria-label": label },
    svg("title", {}, label),
    svg("path", { class: "band area", d: lower.map((low, place) => (Number.isNaN(low) ? "" : `M${x(place - 0.5)},${y(low)}H${x(place + 0.5)}V${y(upper[place])}H${x(place - 0.5)}Z`)).join("") }),
    svg("path", { class: "estimate", d: lineThrough(estimate, x, y, 1e290) }),
    past.map((state, place) => state && stateMark(state, { left: x(place) - step / 2, width: step - 1, bottom: 34, height: 12 })));
}

function historyFigure(panel) {
  const [lower, upper, estimate, limits] = [...panel.past.bounds, panel.past.limits].map(numbers);
  const runs = runByRun(lower, upper, estimate);
  const strips = panel.findings.filter(({ strip }) => strip).map(({ aspect, strip }) => {
    const { name, table } = run.aspects[aspect];
    return { name: table === "changes" ? "change from each run's baseline" : name, past: statesIn(strip) };
  });
  const at = panel.past.x && ` at ${run.x.name} ${panel.past.x}`;
  return fitted("history", (width) => {
    const below = 26 + 34 * strips.length;
    const yExtent = extentOfBounds(runs, limits, panel);
    const height = (run.x.scale && width >= 330 ? 220 : 170) + below;
    const { chart, x, y } = frame({ width, height, xExtent: [-0.5, run.dates.length - 0.5], yExtent, yLabel: `${panel.level}${at}, run by run`, below });
    const step = x(1) - x(0);
    const bar = Math.min(step * 0.6, 18);
    const every = Math.ceil((9 * run.dates[0].length) / step);
    const ticks = run.dates.map((date, place) => [place, date]).filter(([place]) => (run.dates.length - 1 - place) % (every + 1) === 0);
    filled(chart, {}, [
      lower.map((low, place) => !Number.isNaN(low) && svg("rect", {
        class: "band area", x: x(place) - bar / 2, width: bar, y: y(upper[place]) - 1, height: Math.max(y(low) - y(upper[place]), 0) + 2,
      })),
      limits.map((limit) => svg("line", { class: "limit", "stroke-dasharray": DASHES[0], x1: x.from, x2: x.to, y1: y(limit), y2: y(limit) })),
      svg("path", { class: "estimate thin", d: lineThrough(estimate, x, y, panel.ceiling) }),
      estimate.map((value, place) => Math.abs(value) < panel.ceiling && svg("circle", { class: "dot", cx: x(place), cy: y(value), r: 2.5 })),
      tickLabels(ticks, x, y.from + 16, width),
      strips.map(({ name, past }, row) => {
        const bottom = y.from + 58 + 34 * row;
        const room = Math.floor((width - x.from) / 6.6);
        return [
          svg("text", { x: x.from, y: bottom - 18 }, name.length > room ? name.slice(0, room - 1) + "…" : name),
          past.map((state, place) => state && stateMark(state, { left: x(place) - step / 2 + 1, width: step - 2, bottom, height: 16 })),
        ];
      }),
    ]);
    const describe = (pointed) => {
      const place = clamp(Math.round(pointed), 0, run.dates.length - 1);
      const found = strips.map(({ past }) => past[place]?.word).filter(Boolean).join(", ");
      const values = Number.isNaN(lower[place]) ? "no sound band." : valuesText(panel.level, runs[place], null, []);
      return [place, `${run.dates[place]}, ${counted(panel.past.rows[place], "row")}: ${found && found + "; "}${values}`];
    };
    const seen = run.states.filter((state) => strips.some(({ past }) => past.includes(state)));
    return [
      withReadout(chart, { x, y, stops: [...run.dates.keys()], describe, label: `${panel.level}${at} in each run`, hint: "Point at a run for its values." }),
      legend([
        ["band", "bounds", run.hasShorterWindows ? "of each run's whole window, which shares rows with its neighbours" : "of each run"],
        limits.length > 0 && ["limit dashes-0", "limit", "of this run"],
        ...seen.map(({ word, tone }) => [`stretch ${tone}${word === "still open" ? " hollow" : ""}`, word, ""]),
      ]),
    ];
  });
}
