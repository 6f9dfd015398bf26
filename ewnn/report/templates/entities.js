// The list of entities: it searches and sorts, and opens a card at each address. listing.py gives the data.
(async () => {
  const byId = (id) => document.getElementById(id);
  const letters = atob(byId("entity-data").textContent);
  const bytes = new Uint8Array(letters.length).map((_, at) => letters.charCodeAt(at));
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const [lines, cards] = await new Response(inflated).json();
  const [list, card, search] = ["entities", "card", "search"].map(byId);
  const headers = [...list.querySelectorAll("th")];
  const labels = headers.map((header) => header.textContent);
  const listed = lines.stressed.length; // only a search finds the lines after these
  const page = Number(list.dataset.lines);
  const title = document.title;
  const order = lines.cells.map((_, line) => line);
  let [shown, sorted] = [page, ""];
  let keys, opened = -1, leftAt = null, toSection = false;

  // Case, accents, spaces and punctuation do not count, so "JP Morgan" is "JPMORGAN".
  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const wordsOf = (text) => plain(text).match(/[\p{L}\p{N}]+/gu) ?? [plain(text)];
  const folded = (text) => wordsOf(text).join("");

  function matching(query) {
    keys ??= lines.cells.map(([who], line) => ({
      entity: lines.entities[line], words: wordsOf(who), who: folded(who),
      names: [lines.entities[line], ...lines.names[line]].map(folded),
    }));
    const [words, whole] = [wordsOf(query), folded(query)];
    const tests = [ // from the best kind of match to the weakest
      (key) => key.entity === query,
      (key) => key.names.includes(whole),
      (key) => key.who.startsWith(whole),
      (key) => words.every((word) => key.words.some((own) => own.startsWith(word))),
      (key) => key.who.includes(whole) || (whole.length > 3 && key.names.some((name) => name.includes(whole))),
    ];
    const grade = keys.map((key) => tests.findIndex((test) => test(key)));
    const size = (line) => (!sorted && lines.sizes?.[line]) || 0;
    return order.filter((line) => grade[line] >= 0)
      .sort((a, b) => grade[a] - grade[b] || (a >= listed) - (b >= listed) || size(b) - size(a));
  }

  function drawList() {
    const query = search.value.trim();
    const found = query ? matching(query) : order.filter((line) => line < listed);
    const body = list.querySelector("tbody");
    body.replaceChildren();
    for (const line of found.slice(0, shown)) {
      const [who, ...cells] = lines.cells[line];
      const row = add(body, "tr", "", { class: lines.stressed[line] ? "stressed" : "" });
      add(add(row, "td", "", { class: "long" }), "a", who, { href: "#" + lines.addresses[line] });
      if (line >= listed) add(row, "td", cells[0], { colspan: headers.length - 1, class: "long note" });
      else cells.forEach((text, at) => add(row, "td", text, { class: headers[at + 1].className, "data-label": labels[at + 1] }));
    }
    const count = (number) => number.toLocaleString("en");
    const all = found.length > 1 ? `All ${count(found.length)}` : "The one";
    const part = found.length > shown ? `The first ${count(shown)} of ${count(found.length)}` : all;
    const filter = query && ` matching “${query}”, out of a list of ${count(listed)}`;
    byId("count").textContent = found.length ? `${part}${filter}${sorted}.` : `No match for “${query}”.`;
    byId("more").hidden = found.length <= shown;
  }

  function sortBy(column) {
    const ranks = lines.order[column];
    const before = headers[column].getAttribute("aria-sort");
    const down = before ? before === "ascending" : Boolean(ranks);
    const key = (line) => (ranks ? ranks[line] : lines.cells[line][column]);
    const compare = ranks ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    // Empty cells stay last, whichever the direction.
    order.sort((a, b) => !key(a) - !key(b) || (down ? -1 : 1) * compare(key(a), key(b)) || a - b);
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", down ? "descending" : "ascending");
    sorted = `, sorted by “${labels[column]}”, ${down ? "descending" : "ascending"}`;
    drawList();
  }

  function follow() {
    const [closed, line] = [opened, lines.addresses.indexOf(location.hash.slice(1))];
    opened = line;
    card.classList.toggle("open", line >= 0);
    document.title = line >= 0 ? `${lines.cells[line][0]}: ${title}` : title;
    document.documentElement.style.setProperty("--card", JSON.stringify(lines.cells[line]?.[0] ?? "")); // for the foot of a page
    if (line >= 0) {
      drawCard(card, lines.cells[line][0], cards, line);
      card.focus();
      scrollTo(0, 0);
    } else if (closed >= 0 && toSection) byId(location.hash.slice(1))?.scrollIntoView();
    else if (closed >= 0) requestAnimationFrame(() => returnTo(closed)); // after the browser's own scrolling
    toSection = false;
  }

  // Back leads to the row, whichever section the address still names.
  function returnTo(line) {
    const target = list.querySelector(`a[href="#${lines.addresses[line]}"]`) ?? search;
    target.focus({ preventScroll: true });
    if (leftAt !== null) scrollTo(0, leftAt);
    const { top, bottom } = target.getBoundingClientRect();
    if (top < document.querySelector("nav").offsetHeight || bottom > innerHeight) target.scrollIntoView({ block: "center" });
  }

  headers.forEach((header, column) => {
    header.replaceChildren();
    add(header, "button", labels[column]).addEventListener("click", () => sortBy(column));
  });
  list.querySelector(".search").hidden = false;
  list.querySelector("tbody").addEventListener("click", () => (leftAt = scrollY));
  document.querySelector("nav").addEventListener("click", (event) => (toSection = opened >= 0 && Boolean(event.target.hash)));
  search.addEventListener("input", () => ((shown = page), drawList()));
  search.addEventListener("keydown", (event) => event.key === "Enter" && list.querySelector("td a")?.click());
  byId("more").addEventListener("click", () => ((shown *= 4), drawList()));
  addEventListener("keydown", (event) => event.key === "Escape" && opened >= 0 && (location.hash = "entities"));
  addEventListener("hashchange", follow);
  drawList();
  follow();
})();
