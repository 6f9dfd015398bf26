"""report.xlsx, as another library reads it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ewnn
from ewnn.report.blocks import Facts, Folded, Page, Section, Table, Text
from ewnn.report.formats import Worded
from ewnn.report.workbook import write_workbook
from tests.report.undrawn import undrawn  # noqa: F401

TEXTS = ["=1+1", "{=A1}", "https://example.org", "007", "<r>x & y</r>", "@SUM(A1)"]


def book_of(folder, blocks, sheet=None, **keys):
    page = Page("Title", "Model: m.", [Section("Part", blocks, sheet)], **keys)
    write_workbook(page, folder / "report.xlsx")
    return openpyxl.load_workbook(folder / "report.xlsx")


def texts_of(sheet):
    return [cell.value for row in sheet.iter_rows() for cell in row if cell.value is not None]


def test_numbers_stay_numbers_in_the_reports_format(tmp_path):
    frame = pd.DataFrame({"p": [0.12345, np.nan], "n": [1200, 3], "size": [2.5, np.inf]})
    columns = {
        "p": ("Probability", ".1%"),
        "n": "Rows",
        "size": ("Assets", Worded(str, "$,.0f", 1e3)),
    }
    sheet = book_of(tmp_path, [Table(frame, "List", columns, limit=1, sheet="List")])["List"]
    header, first, second = sheet.iter_rows(min_row=3)
    assert [cell.value for cell in header] == ["Probability", "Rows", "Assets"]
    assert [cell.value for cell in first] == [0.12345, 1200, 2500]
    assert [cell.number_format for cell in first] == ["0.0%", "#,##0", '"$"#,##0']
    assert [cell.value for cell in second] == [None, 3, None]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B4", "A3:C5")


def test_users_text_stays_text_on_every_kind_of_sheet(tmp_path):
    table = Table(pd.DataFrame({"=name": TEXTS}), sheet="List")
    blocks = [table, Folded("=fold", [*map(Text, TEXTS), Facts(dict.fromkeys(TEXTS, "=2"))])]
    book = book_of(tmp_path, blocks, "Method", warnings=TEXTS, answer="=answer")
    assert book.sheetnames == ["Summary", "List", "Method"]
    for sheet in book:
        cells = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
        assert set(TEXTS) <= {cell.value.strip() for cell in cells}
        assert {cell.data_type for cell in cells} == {"s"}
        assert not [cell for cell in cells if cell.hyperlink and cell.hyperlink.target]


def test_a_page_without_a_sheet_has_no_workbook(tmp_path):
    with pytest.raises(FileNotFoundError):
        book_of(tmp_path, [Table(pd.DataFrame({"a": [1]}), file="a")])


def test_a_runs_workbook_has_its_list_scores_and_limits(tmp_path):
    run = ewnn.train(dataset="demo", model="logit", validation="sequential")
    ewnn.save(run, tmp_path)
    sheets = pd.read_excel(tmp_path / "report.xlsx", None, header=2, engine="openpyxl")
    assert sheets["List"]["Country"].tolist() == run.latest["entity"].tolist()
    assert_allclose(sheets["List"]["Probability"], run.latest["probability"])
    assert sheets["List"]["Main reason (effect in points)"].notna().all()
    assert sheets["Scores"]["AUC"][0] == pytest.approx(run.metrics["auc"])
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert all(sheet["A2"].value.startswith("SIMULATED DATA. As of ") for sheet in book)
    assert run.page.answer in texts_of(book["Summary"])
    features = {feature.title for feature in run.sample.feature_set.features}
    wanted = {"Validation", "Purpose", "Seed", *features, *run.warnings}
    assert wanted <= set(texts_of(book["Method and limits"]))
