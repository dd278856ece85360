// The estimated difference from the baseline along x, with the margin and what a gate has proven.
function differenceFigure(panel) {
  return fitted("difference", (width) => differenceChart(panel, width));
}

function differenceChart(panel, width) {
  const { inPercent, hasMargin } = panel.difference;
  const [edges, values] = [numbers(panel.difference.edges), numbers(panel.difference.values)];
  const [margins, bound] = hasMargin ? [run.difference.margins, panel.difference.bound] : [[], null];
  const signed = (value) => `${value > 0 ? "+" : ""}${numberText(value)}${inPercent ? "%" : ""}`;
  const height = 220;
  const label = `${panel.level} of ${run.y}: difference from the baseline${inPercent ? ", in %" : ""}`;
  const { logUnit: unit, isSkewed } = logScaleOf(numbers(panel.band.x));
  const logUnit = isSkewed ? unit : null; // as the band's chart has it at first
  const { chart, x, y } = frame({
    width, height, logUnit, yLabel: label, below: run.x.scale ? 44 : 10,
    xExtent: extentOnScale(edges, logUnit), yExtent: extent([0, ...values, ...margins, bound ?? 0]),
  });
  const place = edges[0] === edges.at(-1) ? (step) => [x.from + 40, x.to - 40][step] : (step) => x(edges[step]);
  const steps = values.map((value, step) => ({ value, from: place(step), to: place(step + 1) })).filter(({ value }) => !Number.isNaN(value));
  const across = (value, attributes) => svg("line", { x1: x.from, x2: x.to, y1: y(value), y2: y(value), ...attributes });
  filled(chart, {}, [
    svg("path", { class: "band area", d: steps.map(({ value, from, to }) => `M${from},${y(0)}H${to}V${y(value)}H${from}Z`).join("") }),
    across(0, { class: "axis" }),
    margins.map((margin) => across(margin, { class: "limit", "stroke-dasharray": DASHES[0] })),
    bound !== null && across(bound, { class: "band edge gate-bound" }),
    svg("path", { class: "estimate", d: steps.map(({ value, from, to }) => `M${from},${y(value)}H${to}`).join("") }),
    run.x.scale && [tickLabels(xTicks(x, width), x, y.from + 16, width), svg("text", { x: x.to, y: height - 6, class: "label", "text-anchor": "end" }, xLabel(x))],
  ]);
  const middles = values.map((_, step) => edges[step] / 2 + edges[step + 1] / 2);
  const describe = (at) => {
    const step = clamp(edges.findLastIndex((edge) => edge <= at), 0, values.length - 1);
    const where = run.x.scale ? `${run.x.name} ${xText(edges[step])} to ${xText(edges[step + 1])}: ` : "";
    return [middles[step], `${where}${Number.isNaN(values[step]) ? "no estimate" : `estimated difference ${signed(values[step])}`}.`];
  };
  return [
    withReadout(chart, { x, y, stops: middles, describe, label, hint: "Point at the chart, or use the arrow keys on it, for values." }),
    legend([
      ["estimate", "estimated difference", "a best guess, from the rows that are not missing"],
      bound !== null && ["gate-bound", `${signed(bound)} at worst`, `proven${run.x.scale ? " for all rows together, not at each " + run.x.name : ""}`],
      margins.length > 0 && ["limit dashes-0", run.difference.name, margins.map(signed).join(" and ")],
    ]),
  ];
}
