"""Lays the pages of some PDFs under those of another. All were written by Typst, whose plain syntax this relies on.

Typst can do the same with `image`, but it unpacks each page and packs it again, which takes five times the time and
the memory. Here the pages are copied as they are.
"""

import re
from collections.abc import Iterable
from itertools import accumulate, pairwise

# By number, each without its `obj` and `endobj`.
Objects = dict[int, bytes]
_REFERENCE = re.compile(rb"(\d+) 0 R")
_DRAWING = re.compile(rb"/(Resources|Contents) \d+ 0 R")
_STREAM = b"\nstream\n"


def underlay(book: bytes, chapters: Iterable[bytes], pages: int) -> bytes:
    """The chapters, which have this many pages in all, go under the book's last pages."""
    objects, trailer = _parse(book)
    both = _add(objects, b"<</Length 17>>" + _STREAM + b"/Under Do/Over Do\nendstream")
    forms = [form for chapter in chapters for form in _copy_pages(chapter, objects)]
    for number, under in zip(_pages(objects, trailer)[-pages:], forms, strict=True):
        page = objects[number]
        objects[over := _entry(page, b"Contents")] = _as_form(page, objects)
        drawing = b"/Resources<</XObject<</Under %d 0 R/Over %d 0 R>>>>/Contents %d 0 R" % (under, over, both)
        objects[number] = b"<<" + drawing + _DRAWING.sub(b"", page).removeprefix(b"<<")
    return _write(book[: book.index(b"\n\n") + 2], objects, trailer)


def _copy_pages(chapter: bytes, target: Objects) -> list[int]:
    """Each as a form, with its fonts and whatever else it refers to. None of those holds a user's text."""
    objects, trailer = _parse(chapter)
    copies: dict[int, int] = {}

    def copy(content: bytes) -> int:
        dictionary, *stream = content.partition(_STREAM)
        return _add(target, b"".join([_REFERENCE.sub(renumber, dictionary), *stream]))

    def renumber(reference: re.Match[bytes]) -> bytes:
        if (number := int(reference[1])) not in copies:
            copies[number] = copy(objects[number])
        return b"%d 0 R" % copies[number]

    return [copy(_as_form(objects[number], objects)) for number in _pages(objects, trailer)]


def _as_form(page: bytes, objects: Objects) -> bytes:
    """The page's contents, as an object that another page can draw."""
    entries = _array(page, b"MediaBox"), _entry(page, b"Resources")
    contents = objects[_entry(page, b"Contents")].removeprefix(b"<<")
    return b"<</Type/XObject/Subtype/Form/BBox[%s]/Resources %d 0 R" % entries + contents


def _pages(objects: Objects, trailer: bytes) -> list[int]:
    tree = objects[_entry(objects[_entry(trailer, b"Root")], b"Pages")]
    return list(map(int, _REFERENCE.findall(_array(tree, b"Kids"))))


def _entry(dictionary: bytes, key: bytes) -> int:
    return int(dictionary.partition(b"/%s " % key)[2].partition(b" ")[0])


def _array(dictionary: bytes, key: bytes) -> bytes:
    return dictionary.partition(b"/%s[" % key)[2].partition(b"]")[0]


def _add(objects: Objects, content: bytes) -> int:
    objects[len(objects) + 1] = content
    return len(objects)


def _parse(content: bytes) -> tuple[Objects, bytes]:
    """The objects and the trailer. It goes by the table of offsets, since a title may hold anything."""
    start = int(content[content.rindex(b"startxref") :].split()[1])
    table, _, trailer = content[start:].partition(b"trailer")
    offsets = sorted(map(int, re.findall(rb"(\d{10}) \d{5} n", table)))
    pieces = (content[first:last].partition(b" 0 obj\n") for first, last in pairwise([*offsets, start]))
    objects = {int(number): rest[: rest.rindex(b"\nendobj")] for number, _, rest in pieces}
    return objects, trailer[: trailer.rindex(b"startxref")]


def _write(header: bytes, objects: Objects, trailer: bytes) -> bytes:
    size = len(objects) + 1
    pieces = [b"%d 0 obj\n%s\nendobj\n" % (number, objects.pop(number)) for number in range(1, size)]
    *offsets, end = accumulate(map(len, pieces), initial=len(header))
    table = [b"xref\n0 %d\n0000000000 65535 f\r\n" % size, *(b"%010d 00000 n\r\n" % each for each in offsets)]
    trailer = re.sub(rb"/Size \d+", b"/Size %d" % size, trailer, count=1)
    return b"".join([header, *pieces, *table, b"trailer", trailer, b"startxref\n%d\n%%%%EOF\n" % end])
