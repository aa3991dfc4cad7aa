"""Recognise a workbook's format from its content, and read it with that format's reader."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Callable
from xml.etree.ElementTree import ParseError

from greenfolio._base.disk import MOST_BYTES, check_size
from greenfolio._base.messages import GreenfolioError, GreenfolioWarning, InputError, Progress
from greenfolio._files.cells.grid import FileOptions, Grid
from greenfolio._files.cells.workbooks.ods import ods_book
from greenfolio._files.cells.workbooks.sheets import Book, DamagedError, book_grid, password_error
from greenfolio._files.cells.workbooks.xls import xls_book
from greenfolio._files.cells.workbooks.xlsx import xlsx_book
from greenfolio._files.cells.workbooks.xml_2003 import NAMESPACE, xml_book

_ZIP_MARK, _OLD_OFFICE_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: The errors that show the file itself to be at fault.
_DAMAGE = (DamagedError, zipfile.BadZipFile, zlib.error, EOFError, ParseError)


def is_binary_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_MARK, _OLD_OFFICE_MARK))


def is_xml_workbook(data: bytes) -> bool:
    start = data[:4000].lstrip().lower()
    return start.startswith(b"<") and NAMESPACE in start and b"<html" not in start


def workbook_grid(
    data: bytes, name: str, options: FileOptions, fits: Callable[[Grid], bool]
) -> Grid:
    try:
        with Progress(f"Reading {name}"):
            return book_grid(_book(data, name), name, options, fits)
    except (GreenfolioError, GreenfolioWarning, MemoryError):
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Export it again.") from error
    except Exception as error:
        raise InputError(
            f"greenfolio failed to read {name} ({type(error).__name__}: {error}). If a spreadsheet "
            "opens the file, the fault is ours: please report it, and save the sheet as CSV for "
            "now."
        ) from error


def _book(data: bytes, name: str) -> Book:
    if data.startswith(_OLD_OFFICE_MARK):
        return xls_book(data, name)
    if not data.startswith(_ZIP_MARK):
        return xml_book(data, name)
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(sum(member.file_size for member in archive.infolist()), MOST_BYTES, name)
    if "content.xml" in archive.namelist():
        return ods_book(archive, name)
    if "encrypted-package" in archive.namelist():
        raise password_error(name)
    if "[Content_Types].xml" not in archive.namelist():
        raise InputError(f"{name} is a zip archive but no xlsx workbook. Unpack it first.")
    return xlsx_book(archive, name)
