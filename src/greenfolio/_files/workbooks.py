"""The cells of a workbook as its user sees them, and the formats xls, Excel 2003 XML and ods."""

from __future__ import annotations

import datetime as dt
import io
import re
import struct
import unicodedata
import zipfile
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple, cast
from xml.etree.ElementTree import Element, fromstring

from greenfolio._base.disk import MOST_COLUMNS, check_count, check_size, check_text
from greenfolio._base.messages import InputError, did_you_mean, listing, tick, warn
from greenfolio._files.table import FileOptions, Grid, Rows, has_data
from greenfolio._parsing.labels import EPOCH_1900, EPOCH_1904
from greenfolio._parsing.spellings import CURRENCY, SOME_CURRENCY, read_number

# Turn a cell's stored value into text, according to its number format.
#
# The format tells 5% from 0.05, 0700 from 700, euros from yen, and a month from a day.


#: Quoted text, colours and locales, escapes, and the characters that only set a width or a fill.
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
#: The sign or code in [$EUR] or [$kr-41D]. A locale alone, as in [$-407], has none.
_BRACKETED = re.compile(r"\[\$([^\]-]+)")
#: All but a format's words and signs: brackets, widths and fills, digits, and punctuation.
_NO_WORDS = re.compile(r"""\[[^\]]*\]|[_*].|General|[\d#?][\d#?.,']*|["\\()+\s\u2212-]""")
_MULTIPLE = r"(?:[kKmMT]|mn|bn|Mio\.?|Mrd\.?|Tsd\.?)?"
_UNIT = re.compile(rf"{_MULTIPLE}({CURRENCY}|(?i:bps?)|%){_MULTIPLE}")
#: Excel's own currency formats. They show the sign of whichever computer opens the workbook.
_LOCAL_FORMATS = (5, 6, 7, 8, 41, 42, 43, 44)


class Period(str):
    """A date that is shown without its day. As in a CSV, it means the end of the month or year."""

    day: str


def shown(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, dt.datetime):
        return _date(value, _symbols(form))
    if not isinstance(value, (int, float)):
        return str(value)
    return number_display(form)(repr(value))


@lru_cache(maxsize=2**10)
def number_display(form: str) -> Callable[[str], str]:
    """Return a function that writes a stored number in this format, but without rounding it."""
    if "%" in _symbols(form):
        return _percent
    if unit := _unit(form):  # a % in quotes follows a number that is in percent already
        suffix = unit if unit == "%" else f" {unit}"
        return lambda stored: _plain(stored) + suffix
    return partial(_padded, len(form)) if set(form) == {"0"} else _plain


@lru_cache(maxsize=2**10)
def _unit(form: str) -> str:
    """The currency, "bp" or "%" that a format writes beside the number; empty if there is none."""
    first = unicodedata.normalize("NFKC", form).split(";")[0]
    if bracketed := _BRACKETED.search(first):
        found = _UNIT.fullmatch(bracketed[1].strip())
        return found[1] if found else SOME_CURRENCY
    words = _NO_WORDS.sub("", first)
    found = _UNIT.fullmatch(words)
    return found[1] if found else "%" if words.startswith("%") else ""


def stated_formats(stored: dict[int, str]) -> dict[int, str]:
    """The formats that a workbook stores, by id, with no sign in those of Excel's own currency.

    That sign is kept if other formats name a currency, since it then tells amounts apart.
    """
    local = dict.fromkeys(_LOCAL_FORMATS, "")
    units = {_unit(form) for key, form in stored.items() if key not in local}
    return local | stored if any(re.fullmatch(CURRENCY, unit) for unit in units) else stored | local


def _plain(stored: str) -> str:
    # Printing a float is slow. It is needed only to undo noise, such as 4.3499999999999996.
    is_clean = (
        "0000" not in stored and "9999" not in stored and "E" not in stored and "e" not in stored
    )
    if is_clean and "." in stored and stored[-1] != "0":
        return _unambiguous(stored)
    value = float(stored)
    if value.is_integer():
        # A long identifier that is stored whole keeps the digits that a float would lose.
        return stored if stored.isdigit() else str(int(value)) if abs(value) < 1e15 else repr(value)
    return _unambiguous(repr(value))


def _padded(width: int, stored: str) -> str:
    return _plain(stored).zfill(width if float(stored).is_integer() else 1)


def _percent(stored: str) -> str:
    return _unambiguous(f"{Decimal(_plain(stored)).scaleb(2):f}") + "%"


@lru_cache(maxsize=2**10)
def _symbols(form: str) -> str:
    return _LITERAL.sub("", form).split(";")[0].lower()


def _date(moment: dt.datetime, symbols: str) -> str:
    text = str(moment.date() if moment.time() == dt.time() else moment)
    if "yy" not in symbols or "d" in symbols or "h" in symbols:
        return text
    period = Period(text[: 7 if "m" in symbols else 4])
    period.day = text
    return period


def _unambiguous(number: str) -> str:
    """Append a 0 to a number with three decimals, so that 1.234 is not read as 1,234."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number


# What all workbooks share: which sheet is read, and how its cells become a grid.


_GLANCE = 200
_YEAR = re.compile(r"(19|20)\d\d")


class DamagedError(Exception):
    """The file breaks the rules of its format. The message says how."""


class SheetRow(NamedTuple):
    """The filled cells, by column from 0. None is a formula that was never calculated.

    `spans` has the last row of each cell that is merged with cells below it.
    """

    number: int
    cells: dict[int, str | None]
    hidden: bool = False
    spans: Mapping[int, int] = {}


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[SheetRow]]
    #: The runs of hidden columns, from 0.
    hidden: tuple[range, ...] = ()


class Book(NamedTuple):
    form: str
    sheets: list[Sheet]
    epoch: dt.datetime = EPOCH_1900


def book_grid(book: Book, name: str, options: FileOptions, fits: Callable[[Grid], bool]) -> Grid:
    """Choose a sheet of the workbook, and read it into a grid.

    Of several sheets with tables, the first that `fits` is read, or else the first.
    """

    def grid_of(sheet: Sheet, rows: list[SheetRow]) -> Grid:
        form = f"{book.form}, sheet {sheet.title!r}"
        # Empty columns are left out, so that a stray cell far to the right costs nothing.
        used = sorted(set[int]().union(*(row.cells for row in rows)))
        hidden = frozenset(
            i
            for run in sheet.hidden
            for i in range(bisect(used, run.start - 1), bisect(used, run.stop - 1))
        )
        return Grid(name, _dense(rows, used, name), options, form, epoch=book.epoch, hidden=hidden)

    sheets = _candidates(book.sheets, name, options.get("sheet"))
    if len(sheets) > 1:
        glances = {sheet: list(islice(_filled_rows(sheet, name), _GLANCE)) for sheet in sheets}
        tables = [s for s in sheets if sum(len(row.cells) > 1 for row in glances[s]) > 1]
        sheets = [s for s in tables if fits(grid_of(s, glances[s]))] or tables or sheets
        if len(tables) > 1:
            which = "The first" if sheets[0] is tables[0] else repr(sheets[0].title)
            warn(
                f"{name} has several sheets with tables: {listing(repr(s.title) for s in tables)}. "
                f"{which} was read; give sheet= to choose."
            )
    rows = list(_filled_rows(sheets[0], name))
    _refuse_uncalculated(rows, name)
    if hidden := [row.number for row in rows if row.hidden]:
        warn(
            f"Rows {listing(hidden)} of {name} are hidden or filtered out, and were read all the "
            "same. Delete them if they do not belong."
        )
    return grid_of(sheets[0], rows)


def _candidates(sheets: list[Sheet], name: str, chosen: str | int | None) -> list[Sheet]:
    if not sheets:
        raise InputError(f"{name} has no sheet of cells. Export it again.")
    if chosen is None:
        return [sheet for sheet in sheets if sheet.visible] or sheets
    if isinstance(chosen, int) and 0 <= chosen < len(sheets):
        return [sheets[chosen]]
    found = [each for each in sheets if each.title.strip().lower() == str(chosen).strip().lower()]
    if not found:
        hint = did_you_mean(chosen, [each.title for each in sheets])
        raise InputError(f"{name} has no sheet {chosen!r}. {hint}")
    return found[:1]


def _filled_rows(sheet: Sheet, name: str) -> Iterator[SheetRow]:
    count = 0
    for seen, row in enumerate(_unmerged(sheet.rows()), 1):
        cells = row.cells
        if None in cells.values() or not all(map(str.strip, cast("Iterable[str]", cells.values()))):
            cells = {i: text for i, text in cells.items() if text is None or text.strip()}
        count += len(cells)
        tick()
        check_text(name, seen, count)
        if cells:
            yield row._replace(cells=cells)


def _unmerged(rows: Iterator[SheetRow]) -> Iterator[SheetRow]:
    """Repeat a merged label, date or year on each row of figures that it spans.

    pandas writes a MultiIndex with such merged cells. Any other number stays on its first row, or
    it would count twice.
    """
    open_spans: dict[int, tuple[int, str]] = {}
    for row in rows:
        if open_spans:
            open_spans = {i: span for i, span in open_spans.items() if span[0] >= row.number}
            if has_data([text for text in row.cells.values() if text]):
                row.cells.update(
                    {i: text for i, (_, text) in open_spans.items() if not row.cells.get(i)}
                )
        for column, last in row.spans.items():
            text = row.cells.get(column)
            if text and (read_number(text) is None or _YEAR.fullmatch(text)):
                open_spans[column] = last, text
        yield row


def _refuse_uncalculated(rows: list[SheetRow], name: str) -> None:
    for row in rows:
        if None in row.cells.values():
            from openpyxl.utils import get_column_letter

            column = next(i for i, text in row.cells.items() if text is None)
            raise InputError(
                f"Cell {get_column_letter(column + 1)}{row.number} of {name} is a formula that was "
                "never calculated. Open the workbook in a spreadsheet, recalculate, and save it."
            )


def _dense(rows: list[SheetRow], used: list[int], name: str) -> Rows:
    """Turn the sparse rows into lists of the `used` columns, each with its row number."""
    check_text(name, cells=len(used) * len(rows))
    dense = [(row.number, [row.cells.get(i) or "" for i in used]) for row in rows]
    _show_days_where_needed(dense)
    return dense


def _show_days_where_needed(rows: Rows) -> None:
    """Replace each `Period` cell with plain text, in place.

    A column that displays only months or years, but has several different days within one of them,
    gets its full dates.
    """
    dated = (cells for _, cells in rows if Period in map(type, cells))
    places = [(cells, i) for cells in dated for i, cell in enumerate(cells) if type(cell) is Period]
    periods = {(i, cells[i], cast(Period, cells[i]).day) for cells, i in places}
    counts = Counter((i, shown) for i, shown, _ in periods)
    daily = {i for (i, _), count in counts.items() if count > 1}
    for cells, i in places:
        cells[i] = cast(Period, cells[i]).day if i in daily else str(cells[i])


def password_error(name: str) -> InputError:
    return InputError(f"{name} is password-protected. Open it, and save a copy without one.")


# The XML of a workbook, as a tree.


_MOST_XML_BYTES, _MOST_TAGS = 160 * 2**20, 6_000_000


def parsed(data: bytes, name: str) -> Element:
    check_size(len(data), _MOST_XML_BYTES, name)
    cure = "Save it as CSV or xlsx."
    check_count(data.count(b"<"), _MOST_TAGS, "XML tags", name, cure)
    if b"<!ENTITY" in data:
        raise InputError(f"{name} defines XML entities, as no spreadsheet does. {cure}")
    return fromstring(data)


# An Excel 97-2003 workbook, through xlrd.


_MOST_XLS_BYTES = 64 * 2**20
#: The author record that marks a file written by xlwt. xlwt stores empty text only for a formula,
#: so in such a file an empty text is a formula that was never calculated.
_BY_XLWT = b"\\\x00p\x00None "


def xls_book(data: bytes, name: str) -> Book:
    import xlrd

    locked = password_error(name)
    if any(mark.encode("utf-16-le") in data for mark in ("EncryptedPackage", "EncryptionInfo")):
        raise locked
    check_size(len(data), _MOST_XLS_BYTES, name)
    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, IndexError) as error:
        raise (locked if "encrypted" in str(error) else DamagedError(error)) from None
    by_xlwt = _BY_XLWT in data[:4096]
    formats = {key: each.format_str or "" for key, each in book.format_map.items()}
    formats |= stated_formats({each.format_key: each.format_str for each in book.format_list})
    forms = [formats.get(style.format_key, "") for style in book.xf_list]
    sheets = []
    for each in book.sheets():
        hidden = tuple(range(i, i + 1) for i, column in each.colinfo_map.items() if column.hidden)
        rows = partial(_xls_rows, book, each, forms, by_xlwt)
        sheets.append(Sheet(each.name, not each.visibility, rows, hidden))
    return Book("xls", sheets, EPOCH_1904 if book.datemode else EPOCH_1900)


def _xls_rows(book: Any, sheet: Any, forms: list[str], by_xlwt: bool) -> Iterator[SheetRow]:
    import xlrd

    blank = (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
    spans: dict[int, dict[int, int]] = defaultdict(dict)
    for first, end, column, _ in sheet.merged_cells:
        spans[first][column] = end
    for row in range(sheet.nrows):
        used = (i for i, kind in enumerate(sheet.row_types(row)) if kind not in blank)
        cells = {i: _xls_text(book, sheet.cell(row, i), forms, by_xlwt) for i in used}
        hidden = row in sheet.rowinfo_map and sheet.rowinfo_map[row].hidden
        yield SheetRow(row + 1, cells, bool(hidden), spans.get(row, {}))


def _xls_text(book: Any, cell: Any, forms: list[str], by_xlwt: bool) -> str | None:
    import xlrd

    if cell.value == "" and by_xlwt:
        return None
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code[cell.value])
    value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
    if cell.ctype == xlrd.XL_CELL_DATE:
        value = xlrd.xldate_as_datetime(value, book.datemode)
    return shown(value, forms[cell.xf_index])


# An Excel 2003 XML workbook, which iShares and some banks send under the suffix .xls.


NAMESPACE = b"urn:schemas-microsoft-com:office:spreadsheet"
_SS = f"{{{NAMESPACE.decode()}}}"
_NAMED_FORMATS = {"Percent": "0%", "Euro Currency": "0 \u20ac"}


def xml_book(data: bytes, name: str) -> Book:
    """Parse the workbook as UTF-8, whatever encoding its XML declaration states.

    Bare ampersands are escaped first, since iShares does not escape them.
    """
    data = re.sub(rb"^\s*<\?xml[^>]*>", b"", data, count=1)
    root = parsed(re.sub(rb"&(?!#?\w{1,8};)", b"&amp;", data), name)
    formats = {
        _get(style, "ID"): _get(form, "Format")
        for style in root.iter(f"{_SS}Style")
        for form in style.iter(f"{_SS}NumberFormat")
    }
    sheets = []
    for each in root.iter(f"{_SS}Worksheet"):
        visible = each.find("*/{*}Visible") is None
        hidden = tuple(run for run, column in _xml_columns(each) if _get(column, "Hidden") == "1")
        sheets.append(Sheet(_get(each, "Name"), visible, partial(_xml_rows, each, formats), hidden))
    epoch = EPOCH_1900 if root.find("*/{*}Date1904") is None else EPOCH_1904
    return Book("Excel 2003 XML", sheets, epoch)


def _get(element: Element, key: str) -> str:
    return element.get(_SS + key) or element.get(key) or ""


def _xml_rows(sheet: Element, formats: dict[str, str]) -> Iterator[SheetRow]:
    number = 0
    styles = {i + 1: _get(column, "StyleID") for run, column in _xml_columns(sheet) for i in run}
    for row in sheet.iter(f"{_SS}Row"):
        number = int(_get(row, "Index") or number + 1)
        cells, column = {}, 0
        for cell in row.iterfind(f"{_SS}Cell"):
            column = int(_get(cell, "Index") or column + 1)
            style = _get(cell, "StyleID") or _get(row, "StyleID") or styles.get(column, "")
            cells[column - 1] = _xml_text(cell, formats.get(style, ""))
            column += int(_get(cell, "MergeAcross") or 0)
        yield SheetRow(number, cells, _get(row, "Hidden") == "1")
        number += int(_get(row, "Span") or 0)


def _xml_columns(sheet: Element) -> Iterator[tuple[range, Element]]:
    last = 0
    for column in islice(sheet.iter(f"{_SS}Column"), MOST_COLUMNS):
        first = max(int(_get(column, "Index") or 0), last + 1)
        last = min(first + int(_get(column, "Span") or 0), MOST_COLUMNS)
        yield range(first - 1, last), column


def _xml_text(cell: Element, form: str) -> str | None:
    data = cell.find(f"{_SS}Data")
    text, kind = ("", "") if data is None else ("".join(data.itertext()), _get(data, "Type"))
    if not text:
        return None if _get(cell, "Formula") and kind != "String" else ""
    with suppress(ValueError):  # some programs call any cell a number
        if kind == "Number":
            return shown(float(text), _NAMED_FORMATS.get(form, form))
        if kind == "DateTime":
            return shown(dt.datetime.fromisoformat(text), form)
    return shown(text == "1", "") if kind == "Boolean" else text


# An OpenDocument spreadsheet.
#
# Its XML is read directly. calamine hands over no formats, hidden rows or formulas, and odfpy
# only wraps the same XML.


_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "table", "text", "style")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")


def ods_book(archive: zipfile.ZipFile, name: str) -> Book:
    content = archive.read("content.xml")
    if b"<" not in content[:4]:
        raise password_error(name)
    root = parsed(content, name)
    hidden = {
        style.get(f"{_STYLE}name")
        for style in root.iter(f"{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    words = _ods_style_words(root)
    sheets = [
        Sheet(
            each.get(f"{_TABLE}name", ""),
            each.get(f"{_TABLE}style-name", "") not in hidden,
            partial(_ods_rows, each, words, name),
            tuple(_ods_hidden_columns(each)),
        )
        for each in root.iter(f"{_TABLE}table")
    ]
    starts = (each.get(f"{_TABLE}date-value", "") for each in root.iter(f"{_TABLE}null-date"))
    return Book("ods", sheets, EPOCH_1904 if next(starts, "").startswith("1904") else EPOCH_1900)


def _ods_style_words(root: Element) -> dict[str | None, str]:
    """The words and signs that each style of cells writes beside a number."""
    styles = root.findall(f"{_OFFICE}automatic-styles/*")
    texts = {style.get(f"{_STYLE}name"): "".join(style.itertext()) for style in styles}
    return {
        s.get(f"{_STYLE}name"): texts.get(s.get(f"{_STYLE}data-style-name"), "") for s in styles
    }


def _ods_hidden_columns(sheet: Element) -> Iterator[range]:
    end = 0
    for column in sheet.iter(f"{_TABLE}table-column"):
        start, end = end, end + int(column.get(f"{_TABLE}number-columns-repeated", 1))
        if column.get(f"{_TABLE}visibility", "visible") != "visible":
            yield range(start, end)


def _ods_rows(sheet: Element, words: dict[str | None, str], name: str) -> Iterator[SheetRow]:
    number = count = 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        cells, heights = _ods_cells(row, words, name)
        repeats = int(row.get(f"{_TABLE}number-rows-repeated", 1))
        if cells:
            count += repeats * len(cells)
            check_text(name, repeats, count)
            hidden = row.get(f"{_TABLE}visibility", "visible") != "visible"
            spans = {column: number + height for column, height in heights.items()}
            for i in range(repeats):
                yield SheetRow(number + i + 1, dict(cells), hidden, spans)
        number += repeats


def _ods_cells(
    row: Element, words: dict[str | None, str], name: str
) -> tuple[dict[int, str | None], dict[int, int]]:
    """The row's filled cells, and the number of rows that each merged one spans."""
    cells: dict[int, str | None] = {}
    heights: dict[int, int] = {}
    column = 0
    for cell in (each for each in row if each.tag in _CELLS):
        text = _ods_text(cell, words.get(cell.get(f"{_TABLE}style-name"), ""))
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if text != "":
            check_count(column + repeats, MOST_COLUMNS, "columns", name)
            cells.update(dict.fromkeys(range(column, column + repeats), text))
            if height := cell.get(f"{_TABLE}number-rows-spanned"):
                heights[column] = int(height)
        column += repeats
    return cells, heights


def _ods_format(display: str, words: str, code: str) -> str:
    """The format of a number, from its display, or else its style's words or its currency code."""
    for text in (re.sub(r"\d+", "0", display), words):
        if text and _unit(form := f'0"{text}"'):
            return form
    return f"[${code}]0" if code else "0" * len(display) if display.isdigit() else ""


def _ods_text(cell: Element, words: str) -> str | None:
    """The text of a cell, or None for a formula that was never calculated.

    The file also stores each cell as it is displayed, and the format is inferred from that.
    """
    lines, kind = cell.findall(f"{_TEXT}p"), cell.get(f"{_OFFICE}value-type")
    display = "\n".join("".join(line.itertext()) for line in lines)
    if kind in ("float", "percentage", "currency") and (value := cell.get(f"{_OFFICE}value")):
        form = _ods_format(display, words, cell.get(f"{_OFFICE}currency", ""))
        return shown(float(value), "0%" if kind == "percentage" else form)
    if kind == "date":
        moment = dt.datetime.fromisoformat(cell.get(f"{_OFFICE}date-value", ""))
        parts = re.findall(r"\d+|[^\W\d]+", display)
        years = f"{moment:%y}", f"{moment:%Y}"
        month_only = len(parts) == 2 and parts[1] in (*years, f"{moment:%m}")
        has_year = any(year in parts for year in years)
        return shown(moment, "mmm-yy" if month_only and has_year else "")
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").upper()
    if cell.get(f"{_TABLE}formula") and not lines and kind != "string":
        return None
    return display or cell.get(f"{_OFFICE}string-value", "")
