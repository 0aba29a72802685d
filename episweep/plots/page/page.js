// Draws the data of content.py. Users' text goes through textContent, or through plain().
(() => {
  "use strict";

  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const TYPES = { u1: Uint8Array, f4: Float32Array, f8: Float64Array };
  // In the menu of the upward axis: the output itself, which gives a curve.
  const OUTPUT_ITSELF = -1;
  const MOST_LINES_ON_HOVER = 16;
  const MOST_DECADES = 12;

  // Arrays

  function unpack(text, type) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    return new TYPES[type](bytes.buffer);
  }

  const count = (size) => Array.from({ length: size }, (_, i) => i);
  const product = (parts) => parts.reduce((total, part) => total * part.size, 1);
  const { dimensions, outputs, axes } = data;
  const strides = dimensions.map((_, i) => product(dimensions.slice(i + 1)));
  const r0 = data.r0 && unpack(data.r0, "f4");
  for (const output of outputs) output.values = unpack(output.values, output.type);
  for (const axis of axes) {
    axis.values = unpack(axis.values, "f8");
    axis.exact &&= unpack(axis.exact, "f8");
  }
  // Named scenarios can stand along an axis too.
  dimensions.forEach(({ name, size, texts }, dimension) => {
    if (texts) axes.push({ name, label: name, dimension, isGrid: true, values: count(size), texts });
  });
  axes.sort((a, b) => b.isGrid - a.isGrid);

  // Where each slider stands: for the cube's dimensions, and by name for groups.
  const places = dimensions.map(({ size }) => Math.floor((size - 1) / 2));
  const groupPlaces = new Map();
  let clicked = null;

  const placeOf = (cell, i) => Math.floor(cell / strides[i]) % dimensions[i].size;
  const coordinate = (axis, cell) => axis.exact?.[cell] ?? axis.values[placeOf(cell, axis.dimension)];

  function valueOf(output, cell) {
    let at = cell;
    for (const { name, size } of output.groups) at = at * size + (groupPlaces.get(name) ?? 0);
    return output.values[at];
  }

  /** The cells along some dimensions, the last the fastest, with the others at their sliders. */
  function cellsAlong(shown) {
    let cells = [places.reduce((sum, at, i) => sum + (shown.includes(i) ? 0 : at * strides[i]), 0)];
    for (const i of shown) {
      cells = cells.flatMap((cell) => count(dimensions[i].size).map((at) => cell + at * strides[i]));
    }
    return cells;
  }

  // Text

  /** Plotly reads tags in its labels. */
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const short = (value) => (Number.isNaN(value) ? "no value" : String(Number(value.toPrecision(6))));
  const quoted = (word) => (/^[\w=.+-]+$/.test(word) ? word : `'${word.replace(/'/g, `'"'"'`)}'`);
  const groupText = ({ name, texts }) => texts?.[groupPlaces.get(name) ?? 0] ?? (groupPlaces.get(name) ?? 0) + 1;

  function child(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function describe(cell) {
    const where = axes.map((axis) => {
      const value = coordinate(axis, cell);
      return `${axis.name} = ${axis.texts ? axis.texts[value] : short(value)}`;
    });
    const what = [...new Set([chosen().output, ...outputs])].flatMap((output) => {
      const value = valueOf(output, cell);
      const groups = output.groups.length ? `[${output.groups.map(groupText).join(", ")}]` : "";
      const text = output.classes ? output.classes[value][0] : short(value);
      return text === "decided" ? [] : [`${output.name}${groups} = ${text}`];
    });
    return [...where, ...what.slice(0, MOST_LINES_ON_HOVER)];
  }

  function showCommand() {
    if (clicked === null) return;
    const flags = axes
      .filter((axis) => axis.isValue)
      .map((axis) => `--set ${quoted(`${axis.name}=${coordinate(axis, clicked)}`)}`);
    const until = Number(element("until").value) || data.command.until;
    const words = [data.command.start, ...flags, `--until ${until} -o course.png`];
    element("command").textContent = words.join(" ");
    element("values").textContent = describe(clicked).join(", ");
    element("point").hidden = false;
  }

  // Controls

  function chosen() {
    return {
      output: outputs[element("output").value],
      x: axes[element("x").value],
      y: axes[element("y").value],
    };
  }

  function addSlider(name, size, at, textAt, move) {
    const label = child(element("sliders"), "label");
    const caption = child(label, "span", { textContent: textAt(at) });
    const slider = child(label, "input", { type: "range", min: 0, max: size - 1, value: at, name });
    slider.addEventListener("input", () => {
      move(Number(slider.value));
      caption.textContent = textAt(Number(slider.value));
      draw();
    });
  }

  function addSliders() {
    const { output, x, y } = chosen();
    element("sliders").replaceChildren();
    dimensions.forEach(({ name, size }, i) => {
      if (i === x.dimension || i === y?.dimension) return;
      const axis = axes.find((one) => one.dimension === i && one.isGrid);
      const textAt = (at) =>
        axis ? `${axis.label} = ${axis.texts?.[at] ?? short(axis.values[at])}` : `${name} ${at}`;
      addSlider(name, size, places[i], textAt, (at) => (places[i] = at));
    });
    for (const group of output.groups) {
      const { name, size } = group;
      const move = (at) => groupPlaces.set(name, at);
      addSlider(name, size, groupPlaces.get(name) ?? 0, () => `${name} = ${groupText(group)}`, move);
    }
  }

  function onChoice({ target }) {
    const [x, y] = [element("x"), element("y")];
    if (x.value === y.value) {
      const other = target === x ? y : x;
      const spare = Number(target.dataset.before);
      other.value = spare === OUTPUT_ITSELF && other === x ? (Number(y.value) + 1) % axes.length : spare;
      if (x.value === y.value) y.value = OUTPUT_ITSELF;
    }
    for (const menu of [x, y]) {
      if (menu.dataset.before !== menu.value) {
        element(`log-${menu.id}`).checked = Boolean(axes[menu.value]?.log);
      }
      menu.dataset.before = menu.value;
    }
    addSliders();
    draw();
  }

  // Traces

  /** The same for every slice, so that a colour keeps its meaning while a slider moves. */
  function rangeOf(output, log) {
    let [low, high] = [Infinity, -Infinity];
    for (const value of output.values) {
      if (Number.isFinite(value) && (!log || value > 0)) {
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
    if (low > high) return [0, 1];
    return log ? [Math.max(Math.log10(low), Math.log10(high) - MOST_DECADES), Math.log10(high)] : [low, high];
  }

  /** The number that Plotly colours each cell by, and its scale. */
  function colouring(output) {
    if (output.classes) {
      const size = output.classes.length;
      const colorscale = output.classes.flatMap(([, colour], i) => [[i / size, colour], [(i + 1) / size, colour]]);
      const scale = { colorscale, showscale: false };
      return { shade: (cell) => valueOf(output, cell), range: [-0.5, size - 0.5], scale };
    }
    const log = element("log-color").checked;
    const range = rangeOf(output, log);
    const colorbar = { title: { text: plain(output.label), side: "right" }, thickness: 16 };
    if (log) {
      const step = range[1] - range[0] > 2 ? [1] : [1, 2, 5];
      const decades = count(MOST_DECADES + 2).map((i) => Math.floor(range[0]) + i);
      const ticks = decades.flatMap((power) => step.map((digit) => Number(`${digit}e${power}`)));
      Object.assign(colorbar, { tickvals: ticks.map(Math.log10), ticktext: ticks.map(short) });
    }
    const shade = (cell) => {
      const value = valueOf(output, cell);
      return log ? Math.max(Math.log10(Math.max(value, 0)), range[0]) : value;
    };
    return { shade, range, scale: { colorscale: "Viridis", showscale: true, colorbar } };
  }

  function mapTraces(output, x, y) {
    const cells = cellsAlong([y.dimension, x.dimension]);
    const width = x.values.length;
    const rows = (of) => count(y.values.length).map((j) => cells.slice(j * width, (j + 1) * width).map(of));
    const grid = { x: Array.from(x.values), y: Array.from(y.values) };
    const { shade, range, scale } = colouring(output);
    const traces = [{ type: "heatmap", ...grid, z: rows(shade), zmin: range[0], zmax: range[1], ...scale }];
    const crosses = r0 && !x.texts && !y.texts && cells.some((i) => r0[i] < 1) && cells.some((i) => r0[i] > 1);
    if (crosses) {
      traces.push({
        type: "contour", name: "threshold", ...grid, z: rows((cell) => r0[cell]), showscale: false,
        autocontour: false, contours: { start: 1, end: 1, size: 1, coloring: "none" },
        line: { color: output.classes ? "#1a1a1a" : "white", width: 2, dash: "dash" },
      });
    }
    const cellOf = ({ pointIndex: [row, column] }) => cells[row * width + column];
    return { traces, cells, cellOf, crosses, coloured: output };
  }

  /** Samples over two axes, or a curve of the output with its dots coloured by outcome. */
  function dotTraces(output, x, y) {
    const cells = cellsAlong([...new Set([x.dimension, (y ?? x).dimension])]);
    const coloured = y || output.classes ? output : outputs[0];
    const { shade, range, scale } = colouring(coloured);
    const height = (cell) => (output.classes ? plain(output.classes[valueOf(output, cell)][0]) : valueOf(output, cell));
    const traces = [{
      type: "scatter", mode: !y && x.isGrid && !x.texts && !output.classes ? "lines+markers" : "markers",
      x: cells.map((cell) => coordinate(x, cell)),
      y: cells.map((cell) => (y ? coordinate(y, cell) : height(cell))),
      line: { color: "#888", width: 1 },
      marker: { color: cells.map(shade), cmin: range[0], cmax: range[1], size: cells.length > 2000 ? 4 : 8, ...scale },
    }];
    const shapes = [];
    for (let i = 1; r0 && !y && x.isGrid && !x.texts && i < cells.length; i++) {
      const [before, after] = [r0[cells[i - 1]] - 1, r0[cells[i]] - 1];
      if ((before <= 0 && after > 0) || (before > 0 && after <= 0)) {
        const at = x.values[i - 1] + ((x.values[i] - x.values[i - 1]) * before) / (before - after);
        shapes.push({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { dash: "dash" } });
      }
    }
    const cellOf = ({ pointIndex }) => cells[pointIndex];
    return { traces, cells, cellOf, shapes, crosses: shapes.length > 0, coloured };
  }

  function axisLayout(side, axis, output) {
    const isNamed = axis ? axis.texts : output.classes;
    const log = element(`log-${side}`).checked && !isNamed;
    return {
      title: { text: plain((axis ?? output).label), standoff: 10 },
      type: log ? "log" : !axis && output.classes ? "category" : "linear",
      automargin: true, zeroline: false, ticks: "outside", exponentformat: "power",
      // A zoom lasts until its own axis changes.
      uirevision: `${(axis ?? output).name} ${log}`,
      ...(axis?.texts && { tickvals: axis.values, ticktext: axis.texts.map(plain) }),
    };
  }

  function showLegend({ coloured, cells, crosses }) {
    const legend = element("legend");
    const add = (text, look) => {
      const entry = child(legend, "span");
      Object.assign(child(entry, "i", { className: look ? "" : "line" }).style, look);
      entry.append(text);
    };
    legend.replaceChildren();
    const present = new Set(coloured.classes ? cells.map((cell) => valueOf(coloured, cell)) : []);
    coloured.classes?.forEach(([text, background], code) => present.has(code) && add(text, { background }));
    if (crosses) add("R₀ = 1");
  }

  let drawn;

  function draw() {
    const { output, x, y } = chosen();
    const isMap = y && x.isGrid && y.isGrid && x.dimension !== y.dimension;
    drawn = (isMap ? mapTraces : dotTraces)(output, x, y);
    drawn.traces.forEach((trace, i) => Object.assign(trace, { hoverinfo: i ? "skip" : "none" }));
    const layout = {
      xaxis: axisLayout("x", x, output), yaxis: axisLayout("y", y, output), shapes: drawn.shapes,
      margin: { t: 30, r: 10 }, font: { size: 14 }, hovermode: "closest", showlegend: false,
    };
    showLegend(drawn);
    // Plotly's own logo and its button for sharing both lead to the network.
    const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
    const settings = { responsive: true, displaylogo: false, modeBarButtons: buttons };
    return Plotly.react("plot", drawn.traces, layout, settings);
  }

  // Opening

  document.title = element("title").textContent = data.title;
  element("description").textContent = data.description;
  element("equations").textContent = data.equations.join("\n");
  for (const note of data.notes) child(element("notes"), "p", { textContent: note });
  element("download").href = URL.createObjectURL(new Blob([data.command.model], { type: "text/plain" }));
  element("download").download = data.command.file;
  element("needs-file").hidden = !data.command.needsFile;
  element("until").value = data.command.until;
  element("until").addEventListener("input", showCommand);
  element("copy").addEventListener("click", () => {
    getSelection().selectAllChildren(element("command"));
    navigator.clipboard?.writeText(element("command").textContent).catch(() => {});
  });

  outputs.forEach(({ label }, i) => element("output").add(new Option(label, i)));
  element("output").value = Math.max(0, outputs.findIndex(({ name }) => name === data.opening.output));
  for (const side of ["x", "y"]) axes.forEach(({ label }, i) => element(side).add(new Option(label, i)));
  element("y").add(new Option("the output itself", OUTPUT_ITSELF));
  // Open with a map of the first long axes, or with the first sampled pair.
  const rank = (axis) => (axis.texts ? 0 : Math.min(axis.values.length, 13) + Number(axis.isGrid) / 2);
  const [first, second] = count(axes.length).sort((a, b) => rank(axes[b]) - rank(axes[a]));
  element("x").value = first;
  element("y").value = second ?? OUTPUT_ITSELF;
  for (const side of ["x", "y", "color"]) {
    const axis = side !== "color" && axes[element(side).value];
    element(`log-${side}`).checked = data.opening.log.includes(side) || Boolean(axis?.log);
    element(`log-${side}`).addEventListener("change", draw);
  }
  for (const id of ["output", "x", "y"]) {
    element(id).dataset.before = element(id).value;
    element(id).addEventListener("change", onChoice);
  }

  addSliders();
  draw().then((plot) => {
    const hover = element("hover");
    plot.on("plotly_hover", ({ points, event }) => {
      hover.textContent = describe(drawn.cellOf(points[0])).join("\n");
      hover.hidden = false;
      hover.style.left = `${Math.min(event.clientX + 16, innerWidth - hover.offsetWidth - 20)}px`;
      hover.style.top = `${Math.min(event.clientY + 16, innerHeight - hover.offsetHeight - 4)}px`;
    });
    plot.on("plotly_unhover", () => (hover.hidden = true));
    plot.on("plotly_click", ({ points }) => {
      clicked = drawn.cellOf(points[0]);
      showCommand();
    });
  });
})();
