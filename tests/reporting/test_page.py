"""A section states how its tables are laid out, and their words have no say in it."""

import pandas as pd
import pytest

from koopspec.reporting.page import Section, TableLayout, render


def page_with(table, layout):
    section = Section("Title", [], {"Caption": table}, table_layouts=[layout])
    return render("Report", [section], None)


def test_a_users_words_in_a_table_change_nothing_but_its_text():
    words = pd.DataFrame({"Note": ["yes"], "Claim": ["<b>"]})
    letters = pd.DataFrame({"A1": ["A2"], "B1": ["B2"]})
    expected = page_with(letters, TableLayout())
    for placeholder, text in {"A1": "Note", "A2": "yes", "B1": "Claim", "B2": "&lt;b&gt;"}.items():
        expected = expected.replace(placeholder, text)
    assert page_with(words, TableLayout()) == expected


@pytest.mark.parametrize(
    ("rows", "layout", "in_view"),
    [
        (12, TableLayout(), 12),
        (13, TableLayout(), 0),
        (13, TableLayout(has_preview=True), 10),
        (2, TableLayout(always_collapsed=True), 0),
    ],
)
def test_rows_are_in_view_or_collapsed_and_none_is_lost(rows, layout, in_view):
    page = page_with(pd.DataFrame({"a": range(rows)}), layout)
    before_collapsed, _, _ = page.partition("<details>")
    assert before_collapsed.count("<td") == in_view
    assert page.count("<td") == rows


def test_a_row_is_highlighted_by_its_label():
    table = pd.DataFrame({"a": ["first", "second"]}, index=[1, 0])
    page = page_with(table, TableLayout(highlighted_rows={0}))
    assert '<tr><td>first</td></tr>\n<tr class="trusted"><td>second</td></tr>' in page
