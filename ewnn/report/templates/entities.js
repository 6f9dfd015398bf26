// Sorts and searches the list of entities, and draws the history on a card.
//
// `histories.entities` maps an identifier to [tested, fitted, line of `thresholds`, events]. The
// first two are [first period, probabilities in thousandths], and an event is [start, end].
// Periods are places in `histories.periods`. From `histories.unseen` on, `fitted` is out of sample.
(() => {
  const byId = (id) => document.getElementById(id);
  const [lines, histories] = ["entity-lines", "entity-histories"].map((id) => JSON.parse(byId(id).textContent));
  const list = byId("entities");
  const headers = [...list.querySelectorAll("th")];
  const entities = [...lines.entities, ...lines.others.map(([entity]) => entity)];
  const cells = [...lines.cells, ...lines.others.map(([, name]) => headers.map((_, at) => (at ? "" : name)))];
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const page = Number(list.dataset.lines);
  let order = cells.map((_, line) => line);
  let shown = page;
  let opened = null;

  function add(parent, tag, text = "", attributes = {}) {
    const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
    const node = parent.appendChild(document.createElementNS(space, tag));
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return node;
  }

  function drawList() {
    const query = plain(byId("search").value.trim());
    const found = order.filter((line) => (query ? plain(cells[line][0]).includes(query) : line < lines.cells.length));
    const body = list.querySelector("tbody");
    body.replaceChildren();
    for (const line of found.slice(0, shown)) {
      const row = add(body, "tr", "", { class: lines.stressed[line] ? "stressed" : "" });
      add(add(row, "td", "", { class: "long" }), "a", cells[line][0], { href: "#" + lines.addresses[line] });
      cells[line].forEach((text, at) => at && add(row, "td", text, { class: headers[at].className }));
    }
    const count = (number) => number.toLocaleString("en");
    byId("count").textContent = found.length ? `${count(body.rows.length)} of ${count(found.length)} shown` : "No match.";
    byId("more").hidden = found.length <= shown;
  }

  function sortBy(column) {
    const ranks = lines.order[column];
    const before = headers[column].getAttribute("aria-sort");
    const down = before ? before === "ascending" : Boolean(ranks);
    const key = (line) => (ranks ? ranks[line] : cells[line][column]);
    const compare = ranks ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    // Empty cells stay last, whichever the direction.
    order.sort((a, b) => !key(a) - !key(b) || (down ? -1 : 1) * compare(key(a), key(b)) || a - b);
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", down ? "descending" : "ascending");
    drawList();
  }

  function drawHistory(figure, [tested, fitted, thresholds, events]) {
    figure.replaceChildren();
    add(figure, "h3", histories.title);
    const width = Math.max(300, figure.clientWidth);
    const [left, right, top, bottom] = [44, width - 24, 10, 205];
    const chart = add(figure, "svg", "", { viewBox: `0 0 ${width} 230`, role: "img", "aria-label": histories.title });
    const last = Math.max(1, histories.periods.length - 1);
    const limits = histories.thresholds[thresholds];
    const highest = Math.max(10, ...tested[1], ...fitted[1], ...limits.filter((limit) => limit <= 1000));
    const step = [2, 5, 10, 20, 50, 100, 250].find((size) => highest <= 5 * size);
    const ceiling = Math.min(1000, step * (Math.floor(highest / step) + 1));
    const x = (period) => left + ((right - left) * Math.min(last, Math.max(0, period))) / last;
    const y = (value) => bottom - ((bottom - top) * value) / ceiling;
    for (const [start, end] of events) {
      const place = { x: x(start - 0.5), y: top, width: x(end + 0.5) - x(start - 0.5), height: bottom - top };
      add(chart, "rect", "", { ...place, class: "event" });
    }
    for (let value = 0; value <= ceiling; value += step) {
      add(chart, "path", "", { d: `M${left} ${y(value)}H${right}`, class: "grid" });
      add(chart, "text", `${value / 10}%`, { x: left - 6, y: y(value) + 4, "text-anchor": "end" });
    }
    for (let period = histories.periods.length - 1; period >= 0; period -= Math.ceil((last * 75) / width)) {
      add(chart, "text", histories.periods[period], { x: x(period), y: bottom + 18, "text-anchor": "middle" });
    }
    const names = { tested: histories.tested, event: histories.event, threshold: "Threshold",
      fitted: "In sample: the final fit, with hindsight", unseen: "Out of sample: the final fit" };
    const legend = add(figure, "figcaption");
    const explain = (kind) => add(legend, "span", names[kind], { class: `key ${kind}` });
    // A missing value lifts the pen; the stroke of no length makes a lone point visible.
    const draw = (kind, [start, values], keep = () => true) => {
      const kept = values.map((value, at) => (value !== null && value <= ceiling && keep(start + at) ? value : null));
      const d = kept.map((value, at) => (value === null ? "" :
        `${at && kept[at - 1] !== null ? "L" : "M"}${x(start + at)} ${y(value)}h0`)).join("");
      if (d) add(chart, "path", "", { d, class: kind });
      if (d) explain(kind);
    };
    draw("threshold", [0, limits]);
    draw("fitted", fitted, (period) => period <= histories.unseen && fitted[0] < histories.unseen);
    draw("tested", tested);
    draw("unseen", fitted, (period) => period >= histories.unseen);
    const newest = fitted[0] + fitted[1].length - 1;
    if (fitted[1].length && newest >= histories.unseen) add(chart, "circle", "", { cx: x(newest), cy: y(fitted[1].at(-1)), r: 3.5 });
    if (events.length) explain("event");
  }

  function openCard() {
    const line = lines.addresses.indexOf(location.hash.slice(1));
    document.querySelector(".card.open")?.classList.remove("open");
    if (line < 0) {
      if (opened !== null && ["", "#entities"].includes(location.hash)) {
        list.querySelector(`a[href="#${lines.addresses[opened]}"]`)?.focus();
      } else if (opened !== null) byId(location.hash.slice(1))?.scrollIntoView();
      opened = null;
      return;
    }
    opened = line;
    const card = byId(lines.addresses[line]) ?? briefCard(line);
    card.classList.add("open");
    drawHistory(card.querySelector(".history"), histories.entities[entities[line]]);
    card.focus();
    scrollTo(0, 0);
  }

  function briefCard(line) {
    const card = byId("brief-card");
    const tiles = card.querySelector(".tiles");
    card.querySelector("h2").textContent = cells[line][0];
    tiles.replaceChildren();
    const tile = (figure, caption) => add(tiles, "li", ` ${caption}`).prepend(add(tiles, "strong", figure));
    if (line >= lines.cells.length) tile("–", "No current probability");
    else tile((line + 1).toLocaleString("en"), `Place in the list of ${lines.cells.length.toLocaleString("en")}`);
    cells[line].forEach((text, at) => at && text && lines.order[at] && tile(text, headers[at].textContent));
    return card;
  }

  headers.forEach((header, column) => {
    const title = header.textContent;
    header.replaceChildren();
    add(header, "button", title).addEventListener("click", () => sortBy(column));
  });
  list.querySelector(".search").hidden = false;
  byId("search").addEventListener("input", () => ((shown = page), drawList()));
  byId("search").addEventListener("keydown", (event) => event.key === "Enter" && list.querySelector("td a")?.click());
  byId("more").addEventListener("click", () => ((shown *= 4), drawList()));
  addEventListener("keydown", (event) => event.key === "Escape" && opened !== null && (location.hash = "entities"));
  addEventListener("hashchange", openCard);
  drawList();
  openCard();
})();
