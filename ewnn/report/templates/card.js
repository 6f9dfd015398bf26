// Draws the card of one line, from the parts that listing.py gives.
function add(parent, tag, text = "", attributes = {}) {
  const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const node = parent.appendChild(document.createElementNS(space, tag));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function drawCard(card, who, cards, line) {
  const own = (texts) => (typeof texts === "string" ? texts : texts[line]);
  const present = (pairs) => pairs.map(([label, texts]) => [label, own(texts)]).filter(([, text]) => text);
  const body = card.querySelector(".body");
  card.querySelector("h2").textContent = who;
  body.replaceChildren();
  for (const text of cards.warnings.map(own).filter(Boolean)) add(body, "p", text, { class: "warning" });
  const tiles = add(body, "ul", "", { class: "tiles" });
  for (const [figure, caption] of cards.tiles.map((tile) => tile.map(own))) {
    if (figure) add(tiles, "li", ` ${caption}`).prepend(add(tiles, "strong", figure));
  }
  const blocks = add(body, "div", "", { class: "blocks" });
  if (cards.chart) drawChart(add(blocks, "figure", "", { class: "half history" }), cards.chart, line);
  const facts = add(blocks, "dl", "", { class: "half" });
  for (const [label, text] of present(cards.facts)) add(facts, "dt", label), add(facts, "dd", text);
  const sums = add(body, "div", "", { class: "blocks" });
  for (const [title, text] of present(cards.sums)) {
    const part = add(sums, "div", "", { class: "half" });
    add(part, "h3", title);
    const terms = add(part, "dl", "", { class: "sum" });
    for (const [figure, ...meaning] of text.split("\n").map((term) => term.split("\t"))) {
      add(terms, "dt", figure), add(terms, "dd", meaning.join(" "));
    }
  }
  for (const table of cards.tables) if (table.places[line] >= 0) drawTable(body, table, table.places[line]);
}

function drawTable(parent, { headers, rows, order, columns, note }, place) {
  const table = add(add(parent, "div", "", { class: "scroll" }), "table", "", { class: "broad" });
  const kinds = columns.map((column) => (column.bars ? "n bar" : column.dots ? "n dot" : "n"));
  const head = add(add(table, "thead"), "tr");
  headers.forEach((header, at) => add(head, "th", header, { class: kinds[at - 1] ?? "" }));
  const body = add(table, "tbody");
  for (const row of order?.[place] ?? rows.keys()) {
    const cells = add(body, "tr");
    add(cells, "td", rows[row], { class: "long" });
    columns.forEach(({ texts, bars, dots }, at) => {
      const cell = add(cells, "td", texts[place][row], { class: kinds[at], "data-label": headers[at + 1] });
      const length = (bars ?? dots)?.[place][row];
      if (length >= -100) add(cell, "span", "", { style: `--b:${length / 100}` });
    });
  }
  if (note) add(parent, "p", note, { class: "note" });
}

function drawChart(figure, chart, line) {
  const value = (steps) => chart.lowest[line] + steps * chart.step[line];
  const places = ({ starts }) => Array.from({ length: starts[line + 1] - starts[line] }, (_, at) => starts[line] + at);
  // A point is a period and its values. A series without `starts` is on every card as it stands.
  const pointsOf = (series, ...names) => (series.starts
    ? places(series).map((at) => [series.period[at], ...names.map((name) => value(series[name][at]))])
    : series.period.map((period, at) => [period, series.value[at]]));
  const bands = chart.bands.map((band) => ({ ...band, points: pointsOf(band, "low", "high") }));
  const lines = chart.lines.map((own) => ({ ...own, points: pointsOf(own, "value") }));
  const periods = [...bands, ...lines].flatMap((own) => (own.starts ? own.points.map(([period]) => period) : []));
  if (!periods.length) return;
  const first = Math.min(...periods);
  const spans = (chart.spans ? places(chart.spans) : []).map((at) => [chart.spans.start[at], chart.spans.end[at]])
    .filter(([start, end]) => end >= first && start < chart.periods.length);
  const last = Math.max(...periods, ...spans.map(([start]) => start));
  for (const own of lines) own.points = own.points.filter(([period]) => period >= first && period <= last);

  const values = [...bands, ...lines].flatMap((own) => own.points.flatMap((point) => point.slice(1)));
  const [least, most] = [Math.min, Math.max].map((end) => end(...values, ...(chart.fromZero ? [0] : [])));
  const rough = (most - least || Math.abs(most) || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((size) => size * power >= rough);
  const low = Math.floor(least / step + 0.01);
  const high = Math.max(low + 1, Math.ceil(most / step - 0.01));
  const ticks = Array.from({ length: high - low + 1 }, (_, at) => (low + at) * step);
  const written = (tick) => tick.toLocaleString("en", { maximumSignificantDigits: 8 }) + (chart.unit === "%" ? "%" : "");

  add(figure, "h3", chart.unit && chart.unit !== "%" ? `${chart.title}, ${chart.unit}` : chart.title);
  const width = Math.max(300, figure.clientWidth);
  const [left, right, top, bottom] = [16 + 7 * Math.max(...ticks.map((tick) => written(tick).length)), width - 26, 10, 190];
  const svg = add(figure, "svg", "", { viewBox: `0 0 ${width} 214`, role: "img", "aria-label": chart.title });
  const x = (period) => left + (right - left) * Math.min(1, Math.max(0, (period - first) / (last - first || 1)));
  const y = (level) => bottom - ((bottom - top) * (level / step - low)) / (high - low);
  const legend = add(figure, "figcaption");
  const explain = (text, kind, style = "") => add(legend, "span", text, { class: `key ${kind}`, style });
  for (const [start, end] of spans) {
    add(svg, "rect", "", { x: x(start - 0.5), y: top, width: x(end + 0.5) - x(start - 0.5), height: bottom - top, class: "event" });
  }
  for (const tick of ticks) {
    add(svg, "path", "", { d: `M${left} ${y(tick)}H${right}`, class: "grid" });
    add(svg, "text", written(tick), { x: left - 6, y: y(tick) + 4, "text-anchor": "end" });
  }
  for (let period = last; period >= first; period -= Math.ceil(((last - first || 1) * 80) / width)) {
    add(svg, "text", chart.periods[period], { x: x(period), y: bottom + 18, "text-anchor": "middle" });
  }
  for (const { legend: text, style, points } of lines) {
    if (points.length) explain(text, style);
  }
  bands.forEach(({ legend: text, points }, depth) => {
    if (!points.length) return;
    const edge = (side) => points.map((point) => `${x(point[0])},${y(point[side])}`);
    const style = `--depth:${(depth + 1) / (bands.length + 1)}`;
    add(svg, "polygon", "", { points: [...edge(1), ...edge(2).reverse()].join(" "), class: "band", style });
    explain(text, "band", style);
  });
  for (const { style, points } of lines.filter((own) => own.points.length)) {
    // A gap lifts the pen; the stroke of no length makes a lone point visible.
    const d = points.map(([period, level], at) => `${points[at - 1]?.[0] === period - 1 ? "L" : "M"}${x(period)} ${y(level)}h0`);
    add(svg, "path", "", { d: d.join(""), class: style });
    if (style === "newest") add(svg, "circle", "", { cx: x(points.at(-1)[0]), cy: y(points.at(-1)[1]), r: 3.5 });
  }
  if (spans.length) explain(chart.spans.legend, "event");
}
