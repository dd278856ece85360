// The interval of a job without x, beside its baseline's and its limits.
function intervalChart(panel, band, baseline, width) {
  const rows = [[band, "band", "this run"], [baseline, "baseline", "baseline"]].filter(([curve]) => curve)
    .map(([curve, kind, name]) => ({ kind, name, ...boundsAt(curve, curve.x[0]) }));
  const limits = panel.limits.map((limit) => Number(limit.y[0]));
  const xExtent = extent([...rows.flatMap(({ lower, upper, estimate }) => [lower, upper, estimate]), ...limits], panel);
  const x = scale(xExtent, [8, width - 8]);
  const bottom = 8 + 54 * rows.length;
  const ticks = numberTicks(xExtent, width / 90);
  const said = ({ name, lower, upper, estimate }) => `${name}: ${boundsText(lower, upper)}; estimate ${numberText(estimate)}`;
  const chart = svg("svg", { width, height: bottom + 40, role: "img", "aria-label": rows.map(said).join(". ") },
    ticks.map(([value]) => svg("line", { x1: x(value), x2: x(value), y1: 0, y2: bottom, class: "grid" })),
    svg("line", { x1: x.from, x2: x.to, y1: bottom, y2: bottom, class: "axis" }),
    limits.map((limit, place) => svg("line", { class: "limit", "stroke-dasharray": DASHES[place % DASHES.length], x1: x(limit), x2: x(limit), y1: 0, y2: bottom })),
    rows.map((row, place) => {
      const box = { x: x(row.lower) - 1, width: x(row.upper) - x(row.lower) + 2, y: 26 + 54 * place, height: 22 };
      return [
        svg("text", { x: x.from, y: box.y - 8, class: "label halo" }, row.name),
        svg("rect", { class: `${row.kind} area`, ...box }),
        svg("rect", { class: `${row.kind} edge`, ...box }),
        row.kind === "band" && svg("path", { class: "estimate", d: `M${x(row.estimate)},${box.y - 3}v28` }),
      ];
    }),
    tickLabels(ticks, x, bottom + 16, width),
    svg("text", { x: x.to, y: bottom + 35, class: "label", "text-anchor": "end" }, `${panel.level} of ${run.y}`));
  const isOpen = rows.some(({ lower, upper }) => lower < x.low || upper > x.high);
  return [chart, html("div", { class: "readout" }, rows.map((row) => html("div", {}, said(row)))), legend(commonMarks(panel, { band, baseline, isOpen }))];
}
