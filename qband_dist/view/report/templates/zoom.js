// Buttons that zoom, and the same by dragging over the chart with a mouse.
function zoomControls(panel, { chart, x, y, window, zoomTo, centre }) {
  const button = (name, text, isUseful, range) => {
    const onclick = () => {
      const figure = chart.closest("figure");
      zoomTo(range());
      (figure.querySelector(`[data-zoom="${name}"]`) ?? figure.querySelector("button")).focus();
    };
    return isUseful && html("button", { "data-zoom": name, onclick }, text);
  };
  const selection = chart.appendChild(svg("rect", { class: "selection", y: y.to, height: y.from - y.to, width: 0 }));
  const pixel = (event) => clamp(event.clientX - chart.getBoundingClientRect().left, x.from, x.to);
  let start = null;
  const dragged = (event) => [Math.min(start, pixel(event)), Math.max(start, pixel(event))];
  const zoomIn = ([low, high]) => (high - low > Math.abs(low) * 1e-9 ? [low, high] : window);
  chart.addEventListener("pointerdown", (event) => {
    if (event.pointerType !== "mouse" || event.button) return;
    start = pixel(event);
    chart.setPointerCapture(event.pointerId);
  });
  chart.addEventListener("pointermove", (event) => {
    if (start !== null) filled(selection, { x: dragged(event)[0], width: Math.abs(pixel(event) - start) }, []);
  });
  chart.addEventListener("pointerup", (event) => {
    if (start !== null && Math.abs(pixel(event) - start) > 8) zoomTo(zoomIn(dragged(event).map(x.valueAt)));
    start = null;
    selection.setAttribute("width", 0);
  });
  return html("div", { class: "zoom" },
    button("in", "Zoom in", true, () => zoomIn([x.low, x.high].map((end) => end / 2 + centre() / 2))),
    button("checked", "Checked range", panel.window && window !== panel.window, () => panel.window),
    button("all", "Show all", Boolean(window), () => null));
}
