"""The XML of a workbook, as a tree."""

from __future__ import annotations

from xml.etree import ElementTree

from greenfolio._base.disk import check_count, check_size
from greenfolio._base.messages import InputError

_MOST_BYTES, _MOST_TAGS = 160 * 2**20, 6_000_000


def parsed(data: bytes, name: str) -> ElementTree.Element:
    check_size(len(data), _MOST_BYTES, name)
    cure = "Save it as CSV or xlsx."
    check_count(data.count(b"<"), _MOST_TAGS, "XML tags", name, cure)
    if b"<!ENTITY" in data:
        raise InputError(f"{name} defines XML entities, as no spreadsheet does. {cure}")
    return ElementTree.fromstring(data)
