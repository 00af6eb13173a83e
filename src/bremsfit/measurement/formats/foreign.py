"""Formats that are not read, but are known by their first bytes, so that the remedy can be told."""

import re

from bremsfit.errors import InputError

_AS_CSV = "export the numbers as CSV"
_FROM_A_SCOPE = "save the traces as CSV"
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an old Excel file", "save it as .xlsx or CSV"),
    rb"%PDF": ("a PDF", _AS_CSV),
    rb"CPYU?A ": ("an Origin project", "export the worksheet as text"),
    rb"PAR1.\0|PAR1\x15|ARROW1\0": ("a Parquet or Arrow table", _AS_CSV),
    rb"SQLite format 3\0": ("an SQLite database", _AS_CSV),
    rb"\x93NUMPY....\{'descr': '\|O'|\x80[\x04\x05]\x95": (
        "a pickle of Python objects",
        "save an array of numbers with numpy.save",
    ),
    rb"(?i)\s*<(!doctype )?html": ("a web page", "download the file itself, or " + _AS_CSV),
    rb"TDSh": ("the index of a TDMS file", "name the .tdms file"),
    rb"\x1f\x8b": ("a gzip archive", "unpack it, or pipe it in with `zcat FILE | bremsfit ... -`"),
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": ("an archive", "unpack it"),
    rb"[\xa1\xa5]\xa5[\0\x38\xa4][\0\1]|\x01\xff\xff\xff\xa6\xa5": (
        "a Rigol WFM file",
        "save the traces as BIN or CSV",
    ),
    rb'<\?xml[^>]*>\s*<Database [^>]*SaveItemType="Data"': (
        "a Rohde & Schwarz file",
        _FROM_A_SCOPE,
    ),
    rb".{0,50}WAVEDESC.{8}LECROY_1_": ("a LeCroy file of template 1", _FROM_A_SCOPE),
    rb"..:WFM#00[4-9]|.{0,3}LLWFM": ("a version of Tektronix WFM", _FROM_A_SCOPE),
    rb"EHDR.{6}[\1-\x0c]\0|DRS[3-9]TIME": (
        "a version of the DRS4 format",
        "record with version 5 of the evaluation board's program, or " + _AS_CSV,
    ),
}


def refuse_foreign(start: bytes, source: str) -> None:
    """Refuse a file that starts as one of these formats does."""
    for mark, (name, remedy) in _FORMATS.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"{source}: it is {name}, which bremsfit does not read; {remedy}")
