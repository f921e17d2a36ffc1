"""Compressed files, zip archives and pipes."""

import bz2
import gzip
import io
import lzma
import stat
import struct
import sys
import tempfile
import zipfile
import zlib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from skmultitest.io import read_pvalues
from skmultitest.io._bytes import limits, streams
from skmultitest.io._formats.opening import open_document
from skmultitest.io._formats.table import Sought
from tests.io.tables import open_table

TABLE = b"g,p\na,0.01\nb,0.9\n"
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
any_packer = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


def bgzip_block(data):
    deflated = zlib.compress(data, wbits=-15)
    header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(deflated) + 25)
    return header + deflated + struct.pack("<II", zlib.crc32(data), len(data))


@any_packer
@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("padding", [0, 4, 40_000])
def test_every_stream_is_read(read, pack, padding):
    streams = [pack(TABLE), pack(b""), pack(b"c,0.5\n" * 9), b""]
    assert read(bytes(padding).join(streams)).tolist() == [0.01, 0.9] + [0.5] * 9


@any_packer
def test_file_cut_anywhere_within_a_stream_is_refused(read, pack):
    first, second = pack(TABLE), pack(b"c,0.5\n")
    for packed in [first[:-1], first[:12], *(first + second[:n] for n in range(1, len(second)))]:
        with pytest.raises(ValueError, match="damaged or cut short"):
            read(packed)


@any_packer
def test_damaged_stream_is_refused_wherever_it_stands(read, pack):
    whole = pack(TABLE)
    for damaged in (b"?" + whole[1:], whole[:10] + b"\xff" * 6 + whole[16:-3]):
        with pytest.raises(ValueError, match="damaged or cut short"):
            read(whole + damaged + whole)


def test_zstd_may_start_with_a_frame_to_skip(read):
    skipped = b"\x50\x2a\x4d\x18" + struct.pack("<I", 4) + b"pzst"
    assert read(skipped + PACKERS["zstd"](TABLE)).tolist() == [0.01, 0.9]


def test_bgzip_needs_its_end_marker(read):
    blocks = [bgzip_block(TABLE), bgzip_block(b"c,0.5\n"), bgzip_block(b"")]
    assert read(b"".join(blocks)).tolist() == [0.01, 0.9, 0.5]
    assert len(read(b"".join(blocks) + bytes(512))) == 3
    assert len(read(b"".join(blocks) + gzip.compress(b"d,0.7\n"))) == 4
    for cut in (blocks[0], blocks[0] + bytes(512), gzip.compress(TABLE) + blocks[1]):
        with pytest.raises(ValueError, match=r"cut short.*end marker"):
            read(cut)


@pytest.mark.parametrize("packer", ["gzip", "zstd"])
def test_bomb_is_refused_before_its_rows_are_parsed(saved, monkeypatch, packer):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 30 * limits.MIB)
    start = b"%a\n" % np.random.default_rng(0).random(1000).tolist()
    path = saved(PACKERS[packer](start) + PACKERS[packer](b"0.5\n" * 2**18) * 40)
    sizes = []
    with pytest.raises(ValueError, match="limit of 200 times"):
        sizes.extend(len(block.data) for block in streams.blocks_from(path, 1))
    assert sum(sizes) <= 4 * limits.MIB


def test_small_file_may_pack_as_well_as_it_likes(saved):
    path = saved(gzip.compress(b"0.5\n" * 2**18) * 8)
    assert sum(block.n_lines for block in streams.blocks_from(path, 1)) == 2**21


def test_layers_of_packing(read, zipped):
    parquet = pd.DataFrame({"p": [0.01, 0.9]}).to_parquet()
    for packed in (gzip.compress(parquet), zipped({"t.csv.gz": gzip.compress(TABLE)})):
        assert read(packed).tolist() == read(gzip.compress(packed)).tolist() == [0.01, 0.9]
    for _ in range(3):
        packed = zipped({"inner.zip": packed})
    with pytest.raises(ValueError, match="limit of 3 layers"):
        read(packed)


def test_only_table_of_an_archive_is_taken(saved, zipped):
    litter = ["__MACOSX/s/._t.csv", "s/.DS_Store", "Thumbs.db", "~$t.xlsx", "s/"]
    members = {"s/t.csv": TABLE, **dict.fromkeys(litter, "1,2\n")}
    with open_table(saved(zipped(members))) as table:
        assert (table.member, table.labels, table.notes) == ("s/t.csv", ["g", "p"], [])
    members |= {"README.txt": "See table 1, p 2", "figure": "%PDF-1.4"}
    with open_table(saved(zipped(members))) as table:
        assert "'s/t.csv' was read, and not 'README.txt', 'figure'" in table.notes[0]


def test_several_tables_need_a_member(saved, zipped, cells):
    path = saved(zipped({"a/S1.csv": TABLE, "b/S1.csv": TABLE, "b/S2.csv": "q\n0.3\n"}))
    with pytest.raises(ValueError, match=r"'a/S1.csv', 'b/S1.csv', 'b/S2.csv'.*--member"):
        cells(path)
    for name in ("b/S2.csv", "s2.csv", "S2", "b\\S2.csv"):
        assert cells(path, member=name) == [["q"], ["0.3"]]
    with pytest.raises(ValueError, match=r"Several members are named 'S1.csv'"):
        cells(path, member="S1.csv")
    with pytest.raises(ValueError, match=r"no member 'S3'.*'b/S2.csv'"):
        cells(path, member="S3")
    with pytest.raises(ValueError, match="no zip archive"):
        cells(saved(TABLE), member="S1")


def test_every_member_can_be_opened_and_none_is_lost_to_damage(saved, zipped):
    members = {"a.csv": TABLE, "legend.txt": "words alone", "b.csv.gz": gzip.compress(TABLE)}
    with open_document(saved(zipped(members)), every=True) as document:
        assert [table.member for table in document.tables(Sought())[0]] == ["a.csv", "b.csv.gz"]
    members["b.csv.gz"] = members["b.csv.gz"][:-5]
    with (
        open_document(saved(zipped(members)), every=True) as document,
        pytest.raises(ValueError, match=r"member 'b.csv.gz'.*cut short"),
    ):
        document.tables(Sought())


def test_faulty_archive_is_refused_with_the_cause(read, zipped, monkeypatch):
    whole = zipped({"t.csv": TABLE}, zipfile.ZIP_STORED)
    entry = whole.index(b"PK\x01\x02")

    def with_field(offset, value):
        return whole[: entry + offset] + value + whole[entry + offset + len(value) :]

    faults = [
        (whole[:-30], "cut short"),
        (whole.replace(b"0.01", b"0.02"), "damaged.*CRC"),
        (with_field(8, b"\x01"), "encrypted"),
        (with_field(10, b"\x09"), "packed in a way that cannot be read"),
        (with_field(24, struct.pack("<I", 2**30)), "limit of 200 times"),
        (zipped({}), "is empty"),
        (zipped({"a.pdf": "%PDF-1.4", "b.docx": ""}), "no table.*'a.pdf', 'b.docx'"),
    ]
    for content, cause in faults:
        with pytest.raises(ValueError, match=cause):
            read(content)
    monkeypatch.setattr(limits, "MEMBERS", 1)
    with pytest.raises(ValueError, match="limit of 1 files"):
        read(zipped({"a": TABLE, "b": TABLE}))


@pytest.fixture
def pipe(monkeypatch, tmp_path):
    """Set what standard input reads from, and return the folder of temporary files."""
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))

    def pipe(read):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(read=read)))
        return folder

    return pipe


def test_copy_of_a_pipe_is_private_and_goes_when_the_run_is_stopped(pipe):
    modes = []

    def read(size):
        modes[:] = [stat.S_IMODE(path.stat().st_mode) for path in folder.rglob("*")]
        if folder_was_seen:
            raise SystemExit
        folder_was_seen.append(True)
        return TABLE

    folder_was_seen = []
    folder = pipe(read)
    with pytest.raises(SystemExit):
        read_pvalues("-")
    assert modes == [0o700, 0o600]
    assert not any(folder.iterdir())


@pytest.mark.parametrize(("byte", "cause"), [(b"1", "longer than the limit"), (b"\1", "binary")])
def test_endless_pipe_is_refused(pipe, monkeypatch, byte, cause):
    monkeypatch.setattr(limits, "LINE_BYTES", limits.MIB)
    pipe(lambda size: byte * size)
    with pytest.raises(ValueError, match=cause):
        read_pvalues("-")


def test_binary_pipe_needs_no_line_ends(pipe, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)
    np.save(file := io.BytesIO(), np.ones(2**19))
    pipe(io.BytesIO(file.getvalue()).read)
    assert len(read_pvalues("-")) == 2**19
