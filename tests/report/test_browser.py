"""Reports in real browsers."""

import base64
import csv
import io
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

import ewnn
from ewnn.report.blocks import Directory, Page, Section, Table
from ewnn.report.cards import Area, CardChart, Cards, Line
from ewnn.report.html import write_report
from scripts.pictures import browser_program, chromium
from tests.report import firefox
from tests.simulated import planted_frame

pytestmark = pytest.mark.slow

NAMES = ["<b>A&B</b>", "=1+1", '</script>$x$ "Å#%20']
FEATURE = "<i>=2</i>"
LINKS = "#entities td a"
READY = "#entities th button"


@pytest.fixture(scope="module")
def browser():
    if browser_program() is None:
        pytest.skip("needs Chromium")
    with chromium() as launched:
        yield launched


def trained(count):
    frame = planted_frame(entities=count)
    frame.loc[frame["entity"].lt("E03") & frame["period"].eq(2019), "driver"] = 3
    frame.loc[frame["period"].eq(2019), "crisis"] = 0  # or the list would add "in an event"
    frame = frame[frame["entity"].ne("E05") | frame["period"].lt(2010)]  # it has left
    frame["entity"] = frame["entity"].replace(dict(zip(["E00", "E01", "E02"], NAMES, strict=True)))
    keys = {"event": "crisis", "horizon": 1, "validation": "entity_kfold"}
    return ewnn.train(frame.rename(columns={"driver": FEATURE}), model="logit", **keys)


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    run = trained(6)
    ewnn.save(run, folder := tmp_path_factory.mktemp("few"), ewnn.shapley(run))
    return folder


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """A list too long to be shown whole."""
    ewnn.save(trained(70), folder := tmp_path_factory.mktemp("many"))
    return folder


@pytest.fixture(scope="module")
def bank_run():
    return ewnn.train(
        dataset="demo_banks", kinds=["failure"], model="guided_logit", validation="sequential"
    )


@pytest.fixture(scope="module")
def banks(bank_run, tmp_path_factory):
    ewnn.save(bank_run, folder := tmp_path_factory.mktemp("banks"))
    return folder


@pytest.fixture(params=["few", "many"])
def folder(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def opened(browser):
    """Opens a folder's report, which must ask for no other file and raise no error."""
    pages, problems = [], []

    def open_report(folder, width=1280, place="", ready=READY, **options):
        address = (folder / "report.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
        page.on("pageerror", problems.append)
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("request", lambda asked: address in asked.url or problems.append(asked.url))
        page.goto(address + place)
        page.wait_for_selector(ready, state="attached")
        pages.append(page)
        return page

    yield open_report
    for page in pages:
        page.close()
    assert not problems


def listed(page):
    return page.locator(LINKS).all_inner_texts()


def latest_entities(folder):
    return pd.read_csv(folder / "latest.csv")["entity"].str.removeprefix("'").tolist()


def fits(page, width):
    """Nothing is cut off, and no table has to be scrolled."""
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    cut = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 1).length"
    tables_fit = width > 760 or not page.locator(".scroll:has(table)").evaluate_all(cut)
    return tables_fit and page.evaluate("document.documentElement.scrollWidth") <= width


def sheets(pdf):
    """The text of each printed page, without spaces, which a PDF does not keep."""
    return ["".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def printed(text, sheet):
    return "".join(text.split()) in sheet.replace("ﬁ", "fi")


@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_stands_alone_and_text_stays_text(opened, folder, width):
    page = opened(folder, width)
    assert fits(page, width)
    assert page.locator("h2").first.inner_text() == "Outlook as of 2019"
    assert set(NAMES) <= set(listed(page))
    assert {*NAMES, FEATURE} <= set(page.locator("svg text").all_text_contents())
    for name in NAMES:
        page.get_by_role("link", name=name).click()
        expect(page.locator(".card.open h2")).to_have_text(name)
        assert FEATURE in page.locator(".card.open td").all_inner_texts()
        assert fits(page, width)
        page.go_back()
    assert page.locator("b, i").count() == 0


def test_on_a_phone_each_cell_of_a_broad_table_stands_under_its_header(opened, banks):
    page = opened(banks, 390)
    assert fits(page, 390)
    headers = page.locator("#entities th").all_inner_texts()[1:]
    cells = page.locator("#entities tbody tr:first-child td:not(:first-child)")
    labels = cells.evaluate_all("all => all.map(td => getComputedStyle(td, '::before').content)")
    assert labels == [f'"{header}"' for header in headers]


def test_the_briefing_is_the_first_screen(opened, many):
    page = opened(many)
    front = page.locator("header")
    box = front.bounding_box()
    assert box["y"] + box["height"] <= 800
    assert front.locator("svg").count() == 1
    assert "How far to trust it" in front.inner_text()
    assert page.locator("details[open]").count() == 0 < page.locator("details").count()


def test_paper_has_dates_headers_and_every_fold_and_says_what_the_list_leaves_out(opened, many):
    page = opened(many)
    first, second, *rest = sheets(page.pdf(format="A4"))
    assert printed(f"Made on {date.fromtimestamp((many / 'report.html').stat().st_mtime)}", first)
    assert not printed("Outlook as of", first)
    assert printed("The first 25 of 69.", second)
    assert all(printed("Early warning. As of 2019. Model: logit.", sheet) for sheet in rest)
    assert any(printed("Signals by preference", sheet) for sheet in rest)
    assert page.locator("details[open]").count() == 0

    page.click("#more")
    _, second, third, *_ = sheets(page.pdf(format="A5"))
    assert all(printed("Main reason", sheet) for sheet in (second, third))
    page.fill("#search", "E1")
    page.get_by_role("button", name="Change").click()
    said = "All 10 matching “E1”, out of a list of 69, sorted by “Change, points”, descending."
    assert printed(said, sheets(page.pdf(format="A4"))[1])


def test_sorting_orders_all_lines_and_numbers_as_numbers(opened, many):
    page, ranked = opened(many), latest_entities(many)
    assert listed(page) == ranked[:25]
    header = page.locator("#entities th", has_text="Probability")
    for direction, wanted in (("descending", ranked), ("ascending", ranked[::-1])):
        header.get_by_role("button").press("Enter")
        assert header.get_attribute("aria-sort") == direction
        assert listed(page) == wanted[:25]
    page.click("#more")
    page.get_by_role("button", name="Change").click()
    changes = [*map(float, page.locator("#entities td:nth-child(3)").all_inner_texts())]
    assert changes == sorted(changes, reverse=True)
    assert (len(changes), changes[0] > 0 > changes[-1]) == (69, True)
    page.get_by_role("button", name="Entity").click()
    assert listed(page)[-2:] == ["E68", "E69"]


def test_search_finds_every_entity_whatever_its_case_or_accents(opened, many):
    page = opened(many)
    for query, found in (("a&b", NAMES[:1]), ('"a#%2', NAMES[2:]), ("e05", ["E05"]), ("zzz", [])):
        page.fill("#search", query)
        assert listed(page) == found
    assert page.inner_text("#count") == "No match for “zzz”."
    page.fill("#search", "E05")
    page.keyboard.press("Enter")
    expect(page.locator("#card h2")).to_have_text("E05")
    assert "Not scored" in page.inner_text("#card .tiles")
    assert page.get_attribute("#card path.main", "d").count("L") > 30
    page.keyboard.press("Escape")
    expect(page.locator(LINKS).first).to_be_focused()


@pytest.fixture(scope="module")
def namesakes(tmp_path_factory):
    """A list made by hand, in which the line that a search should open never comes first."""
    lines = [
        ("16280", "FARMERS BANK", 1),
        ("RUS", "Russia", 1),
        ("1", "JPMORGAN CHASE BANK, DEARBORN", 2),
        ("2", "FIRST STATE BANK OF TEXAS", 5),
        ("3", "FIRST STATE BANK", 1),
        ("628", "JPMORGAN CHASE BANK, NATIONAL ASSOCIATION", 9),
        ("USA", "United States", 1),
    ]
    frame = pd.DataFrame(lines, columns=["entity", "name", "size"])
    frame["who"] = frame["name"] + " (" + frame["entity"] + ")"
    past = pd.DataFrame({"entity": "628", "period": range(5), "value": [-2e6, 0, 1e6, 3e6, 2e6]})
    ahead = pd.DataFrame(
        {"entity": "628", "period": [4, 5], "low": [2e6, -4e6], "high": [2e6, 6e6]}
    )
    chart = CardChart(
        title="Profit",
        label=lambda period: str(2000 + period),
        lines=[Line("Past", past)],
        bands=[Area("5% to 95%", ahead)],
        unit="dollars",
    )
    directory = Directory(
        noun="bank",
        table=Table(frame, columns={"who": "Bank", "size": "Size"}),
        cards=Cards(chart=chart),
        size="size",
        other_names={"USA": ["us"]},
    )
    folder = tmp_path_factory.mktemp("namesakes")
    write_report(Page("List", "", [Section("Banks", [directory])]), folder)
    return folder


OPENS = {"628": "628", "US": "USA", "JP Morgan": "628", "first state bank": "3", "texas first": "2"}


def test_enter_opens_the_exact_match_and_else_the_largest(opened, namesakes):
    page = opened(namesakes)
    for query, entity in OPENS.items():
        page.fill("#search", query)
        page.keyboard.press("Enter")
        expect(page.locator(".card.open h2")).to_contain_text(f"({entity})")
        page.keyboard.press("Escape")
        expect(page.locator(LINKS).first).to_be_focused()


def test_a_chart_draws_values_of_any_size_and_bands_against_its_axis(opened, namesakes):
    chart = opened(namesakes, place="#card-628").locator("#card .history")
    assert chart.locator("h3").inner_text() == "Profit, dollars"
    ticks = [
        float(text.replace(",", ""))
        for text in chart.locator("text[text-anchor=end]").all_text_contents()
    ]
    grid = [
        float(re.split("[ H]", own.get_attribute("d"))[1]) for own in chart.locator(".grid").all()
    ]

    def values(shape, attribute):
        places = re.findall(r"[\d.]+[ ,]([\d.]+)", chart.locator(shape).get_attribute(attribute))
        return np.polyval(np.polyfit(grid, ticks, 1), [*map(float, places)]) / 1e6

    assert values("path.main", "d") == pytest.approx([-2, 0, 1, 3, 2], abs=0.01)
    assert values("polygon", "points") == pytest.approx([2, -4, 6, 2], abs=0.01)


def test_back_returns_to_the_row_whichever_section_the_address_names(opened, many):
    page = opened(many)
    page.get_by_role("link", name="Drivers").click()
    link = page.locator(LINKS).nth(20)
    link.scroll_into_view_if_needed()
    height = page.evaluate("scrollY")
    link.click()
    expect(page.locator(".card.open")).to_be_visible()
    page.go_back()
    expect(link).to_be_focused()
    expect(link).to_be_in_viewport()
    assert page.evaluate("scrollY") == height


def test_a_card_has_an_address_of_its_own(opened, few):
    page = opened(few)
    page.get_by_role("link", name="E03").press("Enter")
    assert page.url.endswith("#card-E03")
    page.reload()
    card = page.locator(".card:visible")
    expect(card.locator("h2")).to_have_text("E03")
    assert not page.locator("#entities").is_visible()
    assert card.locator("path.limit, path.main, path.faint").count() == 3
    assert card.locator("rect.event").count() > 0
    assert "Out of sample, but by fits that knew later events" in card.inner_text()
    page.get_by_role("link", name="Drivers").click()
    expect(page.locator("h2", has_text="Drivers")).to_be_in_viewport()


def test_the_last_bank_of_the_list_has_a_full_card_with_the_warnings(opened, banks, bank_run):
    last = bank_run.latest.iloc[-1]
    page = opened(banks, place=f"#card-{last['entity']}")
    (sheet,) = sheets(page.pdf(format="A4"))
    features = bank_run.sample.feature_set.features
    for text in (
        *(f"Probability, as of {last['period']}", "Signal, at", "Main reasons", "What changed"),
        *("SIMULATED DATA: these", "not a supervisor's finding", "Peers"),
    ):
        assert printed(text, sheet)
    rows = page.locator("#card tbody td:first-child").all_inner_texts()
    assert set(rows) >= {feature.title for feature in features}
    assert page.locator("#card .dot span").count() == len(features)


def test_a_failed_banks_card_says_when(opened, banks, bank_run):
    panel = bank_run.sample.panel
    code, start = panel.events[["entity", "start"]].iloc[0]
    card = opened(banks, place=f"#card-{panel.entities[code]}").locator("#card")
    assert card.locator(".tiles strong").all_inner_texts() == [
        f"Failed in {panel.frequency.label(start)}"
    ]


def test_a_what_if_has_a_list_in_which_any_bank_is_found(opened, bank_run, tmp_path):
    result = ewnn.predict(bank_run, what_if={"NCLNLS": "NCLNLS + 0.02 * ASSET"})
    ewnn.save(result, tmp_path)
    page, last = opened(tmp_path), result.what_if.iloc[-1]
    assert page.inner_text("h1").startswith("If noncurrent loans were higher by 2% of total assets")
    page.fill("#search", last["entity"])
    page.keyboard.press("Enter")
    expect(page.locator(".card.open h2")).to_contain_text(last["entity"])
    before, after, *_ = page.locator("#card .tiles strong").all_inner_texts()
    shown = [float(text.strip("<%")) / 100 for text in (before, after)]
    assert shown == pytest.approx([last["probability"], last["probability_if"]], abs=1e-5)
    cells = page.locator("#card tr", has_text="Noncurrent loans").locator("td").all_inner_texts()
    was, now = (float(text.partition("%")[0]) for text in cells[1:3])
    assert now - was == pytest.approx(2, abs=0.06)
    assert "not a causal stress test" in page.inner_text("#card")


def test_list_and_cards_can_be_read_without_a_script(opened, many):
    page = opened(many, ready=LINKS, java_script_enabled=False)
    assert listed(page) == latest_entities(many)
    assert page.locator(LINKS).last.is_visible()
    assert not page.locator("#search").is_visible()
    page.get_by_role("link", name=NAMES[2]).click()
    assert page.locator(".card:visible h2").inner_text() == NAMES[2]
    assert page.locator(".card:visible tbody tr").count() == 3


def test_a_comparison_stands_alone(opened, few, cli):
    page = opened(cli("compare", f"runs=[{few}]").folder, 390, ready="h1")
    assert fits(page, 390)
    assert page.locator("svg").count() == 1


@pytest.mark.skipif(firefox.PROGRAM is None, reason="needs Firefox")
def test_firefox_searches_returns_and_prints_alike(many, namesakes, tmp_path):
    with firefox.firefox(tmp_path) as page:

        def search(query):
            page.on(READY, "GetElementText")
            page.on("#search", "ElementClear")
            page.on("#search", "ElementSendKeys", text=f"{query}\ue007")  # Enter
            return page.on(".card.open h2", "GetElementText")

        def back():
            page.send("Back")
            return page.on("#entities td a:focus", "GetElementText")

        page.send("Navigate", url=(namesakes / "report.html").as_uri())
        for query, entity in OPENS.items():
            assert search(query).endswith(f"({entity})")
            back()

        page.send("Navigate", url=(many / "report.html").as_uri())
        page.on("nav a:last-child", "ElementClick")
        assert search(last := latest_entities(many)[-1]) == last
        assert page.evaluate("document.querySelectorAll('#card :is(tbody tr, .sum)').length") == 5
        assert back() == last
        top = page.evaluate("document.activeElement.getBoundingClientRect().top / innerHeight")
        assert 0 < top < 1
        paper = "".join(sheets(base64.b64decode(page.send("Print"))))
        assert printed(f"matching “{last}”", paper)
        assert printed("Signals by preference", paper)


def test_no_spreadsheet_cell_is_a_formula(folder):
    cells = set()
    for path in folder.glob("*.csv"):
        with path.open(newline="") as file:
            cells |= {cell for line in csv.reader(file) for cell in line}
    assert {"'=1+1", "<b>A&B</b>"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
