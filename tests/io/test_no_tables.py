"""What is no table is refused with its true cause, and no table is taken for such a file."""

import gzip
import io
import pickle
import sqlite3
import tarfile

import numpy as np
import pytest
from matplotlib.image import imsave


def tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("p.csv"))
    return file.getvalue()


def image(kind):
    imsave(file := io.BytesIO(), np.eye(2), format=kind)
    return file.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table results (p real)")
    content = connection.serialize()
    connection.close()
    return content


def compound(stream):
    return b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600) + stream.encode("utf-16-le")


FILES = [
    (b"Obj\x01\x04\x14avro.codec", "Avro"),
    (b"ORC\n\x0b\n\x03\x00\x00", "ORC"),
    (b">seq1 len=40\n" + b"ACGT" * 10, "sequences"),
    (b"@read1\n" + b"ACGT" * 10 + b"\n+\n", "sequences"),
    (b'```json\n[\n{"p": 0.5}\n]\n```', "JSON within"),
    (b'// results\n{"p": 0.5}\n{"p": 0.1}', "JSON within"),
    (b"%PDF-1.7\n1 0 obj\n", "a PDF"),
    *[(image(kind), "an image") for kind in ("png", "jpeg", "tiff")],
    (b'<?xml version="1.0"?>\n<!DOCTYPE svg>\n<svg width="1">', "an image"),
    (b'\n\n<!DOCTYPE html>\n<html lang="en">\n1,2\n', "a web page"),
    ("<table><tr><td>0.5</td></tr></table>".encode("utf-16"), "a web page"),
    (b'<?xml version="1.0"?>\n<Workbook>', "XML"),
    (b"X\n\0\0\0\x03\0\x04\x02\x02\0\x03\x05\0", "RDS or RData"),
    (b"RDX3\nX\n\0\0\0\x03", "RDS or RData"),
    (b"A\n3\n262658\n197888\n5\nUTF-8\n14\n1\n0.5\n", "RDS or RData"),
    (b"\x89HDF\r\n\x1a\n", "HDF5"),
    *[(pickle.dumps(np.ones(2), protocol), "pickle") for protocol in range(6)],
    *[(pickle.dumps([0.5], protocol), "pickle") for protocol in range(6)],
    (tar(), "a tar archive"),
    (database(), "a database"),
    (b"Salted__12345678", "encrypted"),
    (compound("EncryptedPackage"), "encrypted workbook"),
    (compound("WordDocument"), "a Word document"),
    (b"version https://git-lfs.github.com/spec/v1\noid sha256:4d\nsize 12\n", "Git LFS pointer"),
    (b'{\n "cells": [\n  {\n   "cell_type": "code"', "a Jupyter notebook"),
    (np.random.default_rng(0).bytes(500), "binary, in a format that is not known"),
]


@pytest.mark.parametrize(("content", "cause"), FILES, ids=[cause for _, cause in FILES])
def test_file_is_refused_as_what_it_is(read, zipped, content, cause):
    for packed in (content, gzip.compress(content), zipped({"file": content})):
        with pytest.raises(ValueError, match=f"The file is .*{cause}"):
            read(packed)


def test_zipped_documents_are_no_archives(read, zipped):
    with pytest.raises(ValueError, match="a Word document"):
        read(zipped({"[Content_Types].xml": "", "word/document.xml": ""}))
    text = {"mimetype": "application/vnd.oasis.opendocument.text", "META-INF/manifest.xml": ""}
    with pytest.raises(ValueError, match="OpenDocument text"):
        read(zipped(text))
    with pytest.raises(ValueError, match="encrypted workbook"):
        read(zipped(text | {"META-INF/manifest.xml": "<manifest:encryption-data/>"}))


@pytest.mark.parametrize(
    "name",
    ["BM", "PAR1", "PARENT", "ARROW1", "FEA1", "BZh", "X", "CDF", "<NA>", "[1]", "{a}", "PK"],
)
def test_table_may_start_like_another_format(read, name):
    assert read(f"{name},p\na,0.01\nb,0.9\n").tolist() == [0.01, 0.9]


def test_rows_may_start_with_brackets(read):
    assert read("[0,10]\t0.01\n[10,20]\t0.9\n").tolist() == [0.01, 0.9]
