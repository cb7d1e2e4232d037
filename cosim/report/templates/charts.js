// Draws each <figure class="chart"> with uPlot, from the JSON inside it. See charts.py.
(() => {
  "use strict";
  const INK = "#1c2430", MUTED = "#5b6573", GOOD = "#17703f", BAD = "#b3261e";
  const FONT = "system-ui, sans-serif", MOST_TIP_ROWS = 8, PAPER_PX = 680;
  const charts = [], hidden = new Set();
  let whole = null, zoomed = null, printing = false;

  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), sign => sign.charCodeAt(0)).buffer);
  const signed = text => text.replace(/^-(?=[0.,]*$)/, "").replace("-", "−");
  const fixed = (value, places) =>
    signed(value.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places }));
  const short = value => signed(value.toLocaleString("en-US", { maximumSignificantDigits: 8 }));

  function element(parent, tag, text) {
    const made = parent.appendChild(document.createElement(tag));
    made.textContent = text;
    return made;
  }

  function yRange(spec, low, high) {
    if (low == null || !isFinite(low)) [low, high] = spec.band || [0, 1];
    if (!zoomed || spec.x_label) {
      const values = [low, high, ...(spec.band || []), ...spec.marks.flatMap(mark => mark.value ?? [])];
      const far = spec.farthest ?? Infinity;
      [low, high] = [Math.max(Math.min(...values), -far), Math.min(Math.max(...values), far)];
    }
    // Rounding error must not fill a chart.
    const span = Math.max(high - low, 4 * 10 ** -spec.decimals), middle = (low + high) / 2;
    return [middle - 0.57 * span, middle + 0.62 * span];
  }

  function rule(context, colour, dashes, from, to) {
    context.strokeStyle = colour;
    context.setLineDash(dashes.map(length => length * devicePixelRatio));
    context.beginPath();
    context.moveTo(...from);
    context.lineTo(...to);
    context.stroke();
  }

  function clipped(plot, draw) {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.lineWidth = devicePixelRatio;
    draw(ctx, bbox, value => plot.valToPos(value, "y", true));
    ctx.restore();
  }

  const shadeBand = (plot, band) => clipped(plot, (context, box, y) => {
    const [top, bottom] = [band[1], band[0]].map(edge => Math.min(Math.max(y(edge), 0), box.top + box.height));
    context.fillStyle = "#edf6f0";
    context.fillRect(box.left, top, box.width, bottom - top);
  });

  const annotate = (plot, spec) => clipped(plot, (context, box, y) => {
    const px = devicePixelRatio, right = box.left + box.width;
    const edges = (spec.band || []).map(value => ({ value, colour: GOOD }));
    for (const { value, colour, key } of [...edges, ...spec.levels])
      if (!hidden.has(key)) rule(context, colour, [5, 4], [box.left, y(value)], [right, y(value)]);
    context.font = `${11 * px}px ${FONT}`;
    context.textAlign = "left";
    context.textBaseline = "middle";
    let free = box.left;
    for (const mark of spec.marks) {
      const x = plot.valToPos(mark.x, "x", true), width = context.measureText(mark.text).width;
      if (x < box.left - 1 || x > right + 1) continue;
      const ringed = mark.value != null, gap = (ringed ? 9 : 4) * px;
      const left = x + gap + width > right ? x - gap - width : x + gap;
      const level = ringed ? y(mark.value) : box.top + (mark.bad ? 22 : 8) * px;
      context.strokeStyle = context.fillStyle = mark.bad ? BAD : ringed ? INK : MUTED;
      if (ringed) {
        context.setLineDash([]);
        context.beginPath();
        context.arc(x, level, 5 * px, 0, 2 * Math.PI);
        context.stroke();
      } else rule(context, context.strokeStyle, [2, 3], [x, box.top + (mark.bad ? 15 * px : 0)], [x, box.top + box.height]);
      // A ring on a path has its line beside it, so the text goes above.
      const baseline = ringed && spec.x_label ? level - 9 * px : level;
      if (ringed || mark.bad || left >= free) {
        context.save();
        context.setLineDash([]);
        Object.assign(context, { strokeStyle: "#fff", lineWidth: 3 * px, lineJoin: "round" });
        context.strokeText(mark.text, left, baseline);
        context.restore();
        context.fillText(mark.text, left, baseline);
        if (!ringed && !mark.bad) free = left + width;
      }
    }
  });

  // Of many lines, those nearest the pointer.
  function showValues({ plot, spec, tip }) {
    const { idx, left, top } = plot.cursor;
    tip.hidden = idx == null || left < 0 || !plot.over.matches(":hover");
    if (tip.hidden) return;
    const pointed = plot.posToVal(top, "y"), away = row => Math.abs(row.value - pointed);
    const rows = spec.lines
      .map((line, place) => ({ line, value: plot.data[place + 1][idx] }))
      .filter(row => row.value != null && !hidden.has(row.line.key))
      .sort((one, other) => away(one) - away(other))
      .slice(0, MOST_TIP_ROWS)
      .sort((one, other) => other.value - one.value);
    const x = plot.data[0][idx];
    tip.replaceChildren();
    element(tip, "b", spec.x_label ? `${spec.x_label}: ${short(+x.toPrecision(3))}` : `${short(+x.toFixed(5))} s`);
    for (const { line, value } of rows) {
      const row = element(tip, "div", "");
      element(row, "i", "").style.borderColor = line.colour;
      element(row, "span", line.edge ? `${line.name}, ${line.edge}` : line.name);
      element(row, "output", `${fixed(value, spec.decimals)} ${spec.unit}`);
    }
    const room = plot.over.clientWidth - tip.offsetWidth;
    tip.style.left = `${left + 14 < room ? left + 14 : Math.max(left - 14 - tip.offsetWidth, -40)}px`;
    tip.style.top = `${Math.max(Math.min(top + 14, plot.over.clientHeight - tip.offsetHeight), 0)}px`;
  }

  function zoom(span) {
    if (span) {
      const length = Math.min(Math.max(span[1] - span[0], 1e-4), whole[1] - whole[0]);
      const begin = Math.min(Math.max(span[0], whole[0]), whole[1] - length);
      span = length < whole[1] - whole[0] ? [begin, begin + length] : null;
    }
    zoomed = span;
    document.body.classList.toggle("zoomed", !!span);
    const [min, max] = span || whole;
    for (const { plot, spec } of charts) if (!spec.x_label) plot.setScale("x", { min, max });
  }

  function toggle(key) {
    if (!hidden.delete(key)) hidden.add(key);
    const show = !hidden.has(key);
    for (const { plot, spec } of charts)
      spec.lines.forEach((line, place) => line.key === key && plot.setSeries(place + 1, { show }));
    for (const button of document.querySelectorAll(".legend button"))
      if (button.dataset.key === key) button.setAttribute("aria-pressed", show);
  }

  function size({ figure, area, spec }) {
    const tall = figure.classList.contains("tall");
    if (printing) return { width: spec.x_label && !tall ? PAPER_PX / 2 - 16 : PAPER_PX, height: tall ? 230 : 175 };
    return { width: area.clientWidth, height: tall && area.clientWidth > 600 ? 320 : 230 };
  }

  function draw(chart) {
    const { spec, x, area } = chart, y = unpack(spec.y, Float32Array), timed = !spec.x_label;
    const columns = spec.lines.map((_, place) =>
      Array.from(y.subarray(place * x.length, (place + 1) * x.length), value => (isNaN(value) ? null : value)));
    const axis = { stroke: MUTED, font: `12px ${FONT}`, grid: { stroke: "#1c24301a", width: 1 }, ticks: { show: false } };
    const values = (_, ticks) => ticks.map(tick => (tick == null ? "" : short(tick)));
    // A ring at either end needs room, and a count has no ticks between whole numbers.
    const room = 0.025 * (x.at(-1) - x[0]) || 1, padded = [x[0] - room, x.at(-1) + room];
    const counted = !timed && x.every(Number.isInteger);
    const xValues = (plot, ticks) => values(plot, ticks.map(tick => (counted && tick % 1 ? null : tick)));
    const selected = plot => {
      const { left, width } = plot.select;
      if (width > 3) zoom([left, left + width].map(place => plot.posToVal(place, "x")));
      if (width) plot.setSelect({ left: 0, width: 0 }, false);
    };
    const options = {
      ...size(chart),
      legend: { show: false },
      padding: [6, 20, 0, 0],
      cursor: {
        y: false,
        ...(spec.lines.length > MOST_TIP_ROWS && { points: { show: false } }),
        drag: { x: timed, setScale: false },
        bind: { dblclick: () => () => timed && zoom(null) },
        // Only the pointer's place is passed on: zoom() moves every scale itself.
        ...(timed && { sync: { key: "time", scales: ["x", null], filters: { pub: type => type === "mousemove" } } }),
      },
      scales: {
        x: { time: false, ...(spec.x_log ? { distr: 3 } : { range: () => (timed ? zoomed || whole : padded) }) },
        y: { range: (_, low, high) => yRange(spec, low, high) },
      },
      axes: [
        { ...axis, size: 24, space: 64, label: spec.x_label || "Time, s", labelSize: 18, labelFont: axis.font, values: xValues },
        { ...axis, size: 58, space: 28, values },
      ],
      series: [{}, ...spec.lines.map(line => ({
        stroke: line.colour,
        width: line.edge || spec.lines.length > 12 ? 1 : 1.5,
        dash: line.dashed ? [6 * devicePixelRatio, 4 * devicePixelRatio] : undefined,
        points: { show: !timed, size: 4, fill: line.colour },
        pxAlign: 0,
      }))],
      bands: spec.lines.flatMap((line, place) =>
        line.edge === "highest" ? [{ series: [place + 1, place], fill: `${line.colour}30` }] : []),
      hooks: {
        drawClear: [plot => spec.band && shadeBand(plot, spec.band)],
        draw: [plot => annotate(plot, spec)],
        setCursor: [() => chart.tip && showValues(chart)],
        setSelect: [selected],
      },
    };
    const plot = (chart.plot = chart.figure.plot = new uPlot(options, [x, ...columns], area));
    chart.tip = Object.assign(element(plot.over, "div", ""), { className: "tip", hidden: true });
    plot.over.addEventListener("mouseleave", () => (chart.tip.hidden = true));
  }

  for (const figure of document.querySelectorAll("figure.chart")) {
    const spec = JSON.parse(figure.querySelector("script").textContent), x = Array.from(unpack(spec.x, Float64Array));
    charts.push({ figure, spec, x, area: figure.querySelector(".plot") });
    if (!spec.x_label) whole = [Math.min(x[0], whole?.[0] ?? x[0]), Math.max(x.at(-1), whole?.[1] ?? 0)];
  }
  charts.forEach(draw);

  document.addEventListener("click", ({ target }) => {
    const { key, scale, shift } = target.closest("figure.chart button")?.dataset ?? {};
    if (key) toggle(key);
    else if (scale) {
      const [begin, end] = zoomed || whole, half = (scale * (end - begin)) / 2;
      const middle = (begin + end) / 2 + shift * (end - begin);
      zoom(half ? [middle - half, middle + half] : null);
    }
  });
  const resize = () => charts.forEach(chart => chart.plot.setSize(size(chart)));
  // A notebook's frame can get its width after this script has run, and no "resize" event need follow.
  new ResizeObserver(() => setTimeout(resize)).observe(document.documentElement);
  addEventListener("resize", resize);
  for (const [event, paper] of [["beforeprint", true], ["afterprint", false]])
    addEventListener(event, () => ((printing = paper), resize()));
})();
