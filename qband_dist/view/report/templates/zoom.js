// Buttons that zoom and choose the scale of x, and zooming by a drag of the mouse or a finger.
// `view` holds what the reader chose, `change` alters that and draws again, and `middle` is the x of the middle point.
function zoomControls(panel, { chart, x, y, view, change, middle }) {
  const button = (name, text, isUseful, changes, attributes = {}) => {
    const onclick = () => {
      const figure = chart.closest("figure");
      change(changes());
      (figure.querySelector(`[data-zoom="${name}"]`) ?? figure.querySelector("button")).focus();
    };
    return isUseful && html("button", { "data-zoom": name, onclick, ...attributes }, text);
  };
  const between = (left, right) => {
    const [low, high] = [x.valueAt(left), x.valueAt(right)];
    return high - low > Math.abs(low) * 1e-9 ? { window: [low, high] } : {};
  };
  // To half of the width, with the chosen x in the middle as far as the ends allow.
  const zoomedIn = () => {
    const isInSight = view.chosen !== null && view.chosen >= x.low && view.chosen <= x.high;
    const quarter = (x.to - x.from) / 4;
    const centre = clamp(x(isInSight ? view.chosen : middle), x.from + quarter, x.to - quarter);
    return between(centre - quarter, centre + quarter);
  };

  const selection = chart.appendChild(svg("rect", { class: "selection", y: y.to, height: y.from - y.to, width: 0 }));
  const pixel = (event) => clamp(event.clientX - chart.getBoundingClientRect().left, x.from, x.to);
  let start = null;
  const dragged = (event) => [Math.min(start, pixel(event)), Math.max(start, pixel(event))];
  const endDrag = () => {
    start = null;
    selection.setAttribute("width", 0);
  };
  chart.addEventListener("pointerdown", (event) => {
    if (event.button || !event.isPrimary) return;
    start = pixel(event);
    chart.setPointerCapture(event.pointerId);
  });
  chart.addEventListener("pointermove", (event) => {
    if (start !== null) filled(selection, { x: dragged(event)[0], width: Math.abs(pixel(event) - start) }, []);
  });
  chart.addEventListener("pointerup", (event) => {
    if (start !== null && Math.abs(pixel(event) - start) > 8) change(between(...dragged(event)));
    endDrag();
  });
  chart.addEventListener("pointercancel", endDrag); // as when a finger scrolls the page
  return html("div", { class: "zoom" },
    button("in", "Zoom in", true, zoomedIn),
    button("checked", "Checked range", panel.window && view.window !== panel.window, () => ({ window: panel.window })),
    button("all", "Show all", Boolean(view.window), () => ({ window: null })),
    button("log", "Log x", Boolean(view.logUnit), () => ({ isLog: !view.isLog }), { "aria-pressed": String(view.isLog) }));
}
