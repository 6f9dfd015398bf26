"""Reports in a real browser."""

import csv
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import ewnn
from ewnn.runs import forecaster
from scripts.pictures import browser_program, chromium
from tests.simulated import planted_frame

NAMES = ["<b>A&B</b>", "=1+1", '</script>$x$ "Å#%20']
FEATURE = "<i>=2</i>"
LINKS = "#entities td a"


@pytest.fixture(scope="module")
def browser():
    if browser_program() is None:
        pytest.skip("needs Chromium")
    with chromium() as launched:
        yield launched


def saved(folder, count):
    frame = planted_frame(entities=count)
    frame.loc[frame["entity"].lt("E03") & frame["period"].eq(2019), "driver"] = 3
    frame.loc[frame["period"].eq(2019), "crisis"] = 0  # or the list would add "in an event"
    frame = frame[frame["entity"].ne("E05") | frame["period"].lt(2010)]  # it has left
    frame["entity"] = frame["entity"].replace(dict(zip(["E00", "E01", "E02"], NAMES, strict=True)))
    keys = {"event": "crisis", "horizon": 1, "validation": "entity_kfold"}
    run = ewnn.train(frame.rename(columns={"driver": FEATURE}), model="logit", **keys)
    ewnn.save(run, folder, ewnn.shapley(run) if count < 10 else None)
    return folder


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("few"), 6)


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """A list too long to be shown whole, of which only the head has full cards."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forecaster, "RISKIEST", 30)
        return saved(tmp_path_factory.mktemp("many"), 70)


@pytest.fixture(params=["few", "many"])
def folder(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def opened(browser):
    """Opens a folder's report, which must ask for no other file and raise no error."""
    pages, problems = [], []

    def open_report(folder, width=1280, **options):
        address = (folder / "report.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
        page.on("pageerror", problems.append)
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("request", lambda asked: address in asked.url or problems.append(asked.url))
        page.goto(address)
        pages.append(page)
        return page

    yield open_report
    for page in pages:
        page.close()
    assert not problems


def listed(page):
    return page.locator(LINKS).all_inner_texts()


def fits(page, width):
    return page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("width", [1280, 375])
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


def test_the_briefing_is_the_first_screen_and_the_first_sheet(opened, many):
    page = opened(many)
    front = page.locator("header")
    box = front.bounding_box()
    assert box["y"] + box["height"] <= 800
    assert front.locator("svg").count() == 1
    assert "How far to trust it" in front.inner_text()
    assert page.locator("details[open]").count() == 0 < page.locator("details").count()
    page.add_style_tag(content="section:not(#s1), footer, #s1 .blocks { display: none }")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 2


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


def latest_entities(folder):
    return pd.read_csv(folder / "latest.csv")["entity"].str.removeprefix("'").tolist()


def test_search_finds_every_entity_whatever_its_case_or_accents(opened, many):
    page, last = opened(many), latest_entities(many)[-1]
    for query, found in (("a&b", NAMES[:1]), ('"a#', NAMES[2:]), ("e05", ["E05"]), ("zzz", [])):
        page.fill("#search", query)
        assert listed(page) == found
    assert page.inner_text("#count") == "No match."
    for entity, words in ((last, "Place in the list of 69"), ("E05", "No current probability")):
        page.fill("#search", entity)
        page.keyboard.press("Enter")
        expect(page.locator("#brief-card h2")).to_have_text(entity)
        assert words in page.inner_text("#brief-card")
        assert page.get_attribute(".card.open path.tested", "d").count("L") > 30
        page.keyboard.press("Escape")
        expect(page.locator(LINKS).first).to_be_focused()


def test_a_card_has_an_address_of_its_own(opened, few):
    page = opened(few)
    page.get_by_role("link", name="E03").press("Enter")
    assert page.url.endswith("#card-E03")
    page.reload()
    card = page.locator(".card:visible")
    expect(card.locator("h2")).to_have_text("E03")
    assert not page.locator("#entities").is_visible()
    assert card.locator("path.threshold, path.tested, path.fitted").count() == 3
    assert card.locator("rect.event").count() > 0
    assert "Out of sample, but by fits that knew later events" in card.inner_text()
    page.get_by_role("link", name="Drivers").click()
    expect(page.locator("h2", has_text="Drivers")).to_be_in_viewport()


def test_list_and_cards_can_be_read_without_a_script(opened, many):
    page = opened(many, java_script_enabled=False)
    assert listed(page) == latest_entities(many)
    assert not page.locator("#search").is_visible()
    page.get_by_role("link", name=NAMES[2]).click()
    assert page.locator(".card:visible h2").inner_text() == NAMES[2]
    assert page.locator(".card:visible tbody tr").count() == 3


def test_a_comparison_stands_alone(opened, few, cli):
    page = opened(cli("compare", f"runs=[{few}]").folder, 375)
    assert fits(page, 375)
    assert page.locator("svg").count() == 1


def test_no_spreadsheet_cell_is_a_formula(folder):
    cells = set()
    for path in folder.glob("*.csv"):
        with path.open(newline="") as file:
            cells |= {cell for line in csv.reader(file) for cell in line}
    assert {"'=1+1", "<b>A&B</b>"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
