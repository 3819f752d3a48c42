import openpyxl
import pytest


@pytest.fixture
def save(tmp_path):
    """Write text to a file, and give its path."""

    def write(text, name="data.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write sheets of rows to a workbook. A cell may be a pair of its value and its number format."""

    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells, 1):
                    value, style = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.cell(row, column, value).number_format = style
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write
