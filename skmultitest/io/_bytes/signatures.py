"""Tell a file's format from its first bytes, and say what it is if it holds no table."""

import re
from enum import Enum, auto

from skmultitest.io._bytes.streams import narrowed_start

START_BYTES = 4096


class NoTableError(ValueError):
    """A file or a sheet holds something else than a table with numbers."""


class Format(Enum):
    TEXT = auto()
    JSON = auto()
    VCF = auto()
    GENEPOP = auto()
    ZIP = auto()
    # Microsoft's container, of xls among others.
    COMPOUND = auto()
    PARQUET = auto()
    FEATHER = auto()
    NPY = auto()


# The formats that are read, by a pattern of their first bytes.
_BINARY = {
    rb"PK(\x03\x04|\x05\x06|\x07\x08)": Format.ZIP,
    rb"\xd0\xcf\x11\xe0": Format.COMPOUND,
    rb"PAR1[\x15\x00]": Format.PARQUET,
    rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff...\x00.\x00\x00\x00": Format.FEATHER,
    rb"\x93NUMPY": Format.NPY,
}
# A value of JSON that is no list or object.
_SCALAR = rb'\s*(-?[0-9][-+.0-9eE]*|null|NaN|-?Infinity|true|false|"[^"]*")\s*'
_TEXTUAL = {
    # Neither R's "[1] 0.5" nor a row that starts with the interval "[0,10]" is JSON.
    rb'\s*(\{\s*["}]|\[\s*[\[{"\]]|\[%b(\]\s*\Z|,%b(,|\Z|\]\s*(\[|\Z))))' % (_SCALAR, _SCALAR): (
        Format.JSON
    ),
    rb"##fileformat=VCF": Format.VCF,
    rb"Genepop [^\n]*, Genotypic linkage disequilibrium": Format.GENEPOP,
}

SAVE_AS_CSV = "Save its table as csv"
ENCRYPTED_WORKBOOK = "an encrypted workbook. Save it without its password"
_UNPACK = "Unpack it first"
_DECRYPT = "encrypted. Decrypt it first"
# The formats that are refused, each with the rest of a sentence that starts "The file is".
_OTHER_BINARY = {
    rb"%PDF-[0-9]": f"a PDF. {SAVE_AS_CSV}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\x00|MM\x00[*+]|RIFF....WEBP|BM....\x00{4}|%!PS": (
        "an image. Use the table that it was made from"
    ),
    rb"\{\\rtf": f"an RTF document. {SAVE_AS_CSV}",
    rb"RD[ABX][23]\r?\n|[XB]\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n": (
        "R's RDS or RData. Load it in R, and save the table with write.csv"
    ),
    rb"MATLAB [57]\.": "a MATLAB file. Save its table with writetable",
    rb"\x89HDF|CDF[\x01\x02]": "HDF5 (such as h5ad or loom) or netCDF. Export its table as csv",
    rb"\x80[\x02\x03][]}(cX)]|\x80[\x04\x05][]}(\x95\x8c]|[]}]q[\x00\x01]"
    rb"|\([dl]p[01]\n|c[a-z_.]+\n_\w+\n(p[01]\n|q\x00)": (
        "a Python pickle, which is never opened, as it can run code. Save its table as csv"
    ),
    rb".{257}ustar[\x00 ]": f"a tar archive. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4. {_UNPACK}",
    rb"\x1f\x9d|\x5d\x00\x00..\xff{8}|LZIP\x01": f"in Unix compress, lzma or lzip. {_UNPACK}",
    rb"Obj\x01": f"in Avro. {SAVE_AS_CSV} or Parquet",
    rb"ORC.{0,256}\x00": f"in ORC. {SAVE_AS_CSV} or Parquet",
    rb"SQLite format 3\x00|.{8}DUCK.\x00": "a database. Export its table as csv",
    rb"\$FL[23]@": f"an SPSS file. {SAVE_AS_CSV}",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": f"a Stata file. {SAVE_AS_CSV}",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file. {SAVE_AS_CSV}",
    rb"BCF\x02": "BCF. Convert it to VCF with bcftools view",
    rb"(TBI|CSI|BAI)\x01": "an index. Name the file that it belongs to",
    rb"BAM\x01|CRAM[\x02\x03]|\x6c\x1b[\x00\x01\x10]": "reads or genotypes, not results of tests",
    rb"Salted__|age-encryption\.org|crypt4gh\x01|-----BEGIN PGP MESSAGE|PARE.{0,64}\x00": _DECRYPT,
    rb"\x8c\x0d\x04|\x85[\x01\x02].\x03|\x84[\x5e\x8c]\x03|\xc3[\x0d\x2e]\x04": _DECRYPT,
}
_OTHER_TEXT = {
    rb"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype html|html|head|body|table|meta|div)[\s>]": (
        "a web page (HTML). If it came from a link, download the raw file; else save its table "
        "as csv"
    ),
    rb"\s*(<\?xml.*)?<svg[\s>]": "an image (SVG). Use the table that it was made from",
    rb"\s*<\?xml\s": f"XML. {SAVE_AS_CSV}",
    rb'\s*((```|//)[^\n]*\n\s*)+(\[\s*)?\{\s*"': (
        "JSON within a comment or a fence of Markdown, which JSON does not allow. Remove that"
    ),
    rb">[^\n]*\n[a-z]{30}|@[^\n]*\n[acgtn]{20,}\r?\n\+": "sequences, not results of tests",
    rb"version \S+git-lfs": "a Git LFS pointer, not the data. Fetch it with git lfs pull",
    rb'\s*\{\s*"cells":\s*\[\s*\{.*"cell_type"': f"a Jupyter notebook. {SAVE_AS_CSV}",
}
# Text has few control characters, but for tabs, line ends, Ctrl-Z and the escape of colours.
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MOST_CONTROLS = 0.03


def format_of(start: bytes) -> Format:
    """Return the format of unpacked content that starts so, or raise a `NoTableError`."""
    for mark, found in _BINARY.items():
        if re.match(mark, start, re.DOTALL):
            return found
    for mark, what in _OTHER_BINARY.items():
        if re.match(mark, start, re.DOTALL):
            raise no_table(what)
    text = narrowed_start(start)
    for mark, what in _OTHER_TEXT.items():
        if re.match(mark, text, re.DOTALL | re.IGNORECASE):
            raise no_table(what)
    if len(_CONTROLS.findall(text)) > 4 + _MOST_CONTROLS * len(text):
        raise no_table(f"binary, in a format that is not known, or encrypted. {SAVE_AS_CSV}")
    for mark, found in _TEXTUAL.items():
        if re.match(mark, text):
            return found
    return Format.TEXT


def no_table(what: str) -> NoTableError:
    return NoTableError(f"The file is {what}.")
