"""Builders of small simulated files."""

import io
import zipfile

import openpyxl


def with_column(*cells, delimiter=";"):
    """Give a file whose column x holds the cells, from row 2."""
    rows = [("a", "b", "x"), *(("1", "2", f'"{cell}"') for cell in cells)]
    return "\n".join(delimiter.join(row) for row in rows)


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def edit_sheet(data, old, new):
    """Replace a piece of the first sheet's XML."""
    edited = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
            if name.endswith("sheet1.xml"):
                assert old in part
                part = part.replace(old, new)
            target.writestr(name, part, zipfile.ZIP_DEFLATED)
    return edited.getvalue()


def noted(study, text):
    return any(text in note for note in study.notes)
