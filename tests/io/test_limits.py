"""Absurd inputs are refused with status 2, before they are held in memory."""

import gzip
import tracemalloc

import pytest

from detwine import read_spectrum
from detwine.cli.main import main


def header(end="END", **cards):
    text = "".join(f"{key:<8}= {value:>20}".ljust(80) for key, value in cards.items()) + end
    return text.ljust(-(-len(text) // 2880) * 2880).encode()


def image(**cards):
    return header(**{"SIMPLE": "T", "BITPIX": -32, "NAXIS": 1, "NAXIS1": 720, "CRVAL1": 5000, "CDELT1": 0.1} | cards)


def table(**cards):
    sizes = {"XTENSION": "'BINTABLE'", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 8, "NAXIS2": 9, "PCOUNT": 0, "GCOUNT": 1}
    columns = {"TFIELDS": 2, "TTYPE1": "'WAVE'", "TFORM1": "'E'", "TTYPE2": "'FLUX'", "TFORM2": "'E'"}
    return header(SIMPLE="T", BITPIX=8, NAXIS=0) + header(**sizes | columns | cards)


def bomb(start, unit):
    """3 GB once unpacked."""
    return gzip.compress(start) + gzip.compress(unit * (3_000_000 // len(unit))) * 1000


SPECTRA = {
    "rows": (lambda: bomb(b"", b"5000 1\n"), "100 times its size"),
    "blank lines": (lambda: bomb(b"5000 1\n5001 1\n", b"\n"), "20,100,000 lines"),
    "endless line": (lambda: bomb(b"", b"1"), "line of over 1 MB"),
    "one row": (lambda: b"1.5 " * 20_000, "10,001 columns"),
    "long axis": (lambda: image(NAXIS1=10**12), "announces 1000000000000 values"),
    "many pixels": (lambda: image(NAXIS1=10**8), "limit is 20,000,000"),
    "many axes": (lambda: image(NAXIS=10**9), "NAXIS = 1000000000 is impossible"),
    "negative axis": (lambda: image(NAXIS1=-720), "NAXIS1 = -720 is impossible"),
    "many columns": (lambda: table(TFIELDS=10**8), "TFIELDS"),
    "many rows": (lambda: table(NAXIS2=10**8), "limit is 20,000,000"),
    "packed image": (lambda: bomb(image(NAXIS1=2 * 10**8), b"\0"), "100 times its size"),
    "endless header": (lambda: bomb(image(end=""), b"COMMENT".ljust(80)), "header cards"),
    "endless tail": (lambda: bomb(image(), b"x"), "belongs to no header"),
    "many HDUs": (lambda: table(NAXIS2=0) + table(NAXIS2=0)[2880:] * 2001, "2,000 HDUs"),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_absurd_spectra(tmp_path, capsys, name):
    make, cause = SPECTRA[name]
    (tmp_path / "star").write_bytes(make())
    assert main(["inspect", str(tmp_path / "star")]) == 2
    message = capsys.readouterr().err
    assert cause in message and message.count(str(tmp_path / "star")) == 1


def test_a_bomb_is_not_unpacked_into_memory(tmp_path):
    (tmp_path / "star").write_bytes(bomb(b"", b"5000 1\n"))
    tracemalloc.start()
    try:
        assert main(["inspect", str(tmp_path / "star")]) == 2
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "start", ["time,rv_a\n", "", "# %ECSV 1.0\n# ---\ntime rv_a\n"], ids=["header", "bare", "ecsv"]
)
def test_too_many_epochs(tmp_path, capsys, start):
    (tmp_path / "table").write_text(start + "1.5,2.5\n" * 100_000)
    assert main(["orbit", str(tmp_path / "table")]) == 2
    assert "the limit is 10,000" in capsys.readouterr().err


def test_long_comments_and_padding_are_harmless(tmp_path):
    (tmp_path / "text").write_text("# A" + " " * 100_000 + "b\n5000 1\n5001 0.5\n")
    (tmp_path / "fits").write_bytes(image(NAXIS1=2) + b"\x3f\x80\0\0\x3f\0\0\0".ljust(3 * 2880, b"\0"))
    assert read_spectrum(tmp_path / "text").flux.tolist() == read_spectrum(tmp_path / "fits").flux.tolist() == [1, 0.5]
