"""SPAN files as they come, and as they must not."""

import gzip
import zipfile

import pytest

from margind import UnusableInput
from margind.span import parts, products
from margind.span.reading import read_span
from support.span_files import commodity, document, family, future, option, series, spread, tag

PLAIN = document(
    [
        family("fut", 1, "CAFÉ", future(202606), future(202609)),
        family("oop", 2, "CAFÉ", series(202606, option("C", 105, price=2.5))),
    ],
    commodity("CAFÉ", [1, 2], spread(1, 40, ("CAFÉ", 202606, 1), ("CAFÉ", 202609, -1))),
)


def contents(path):
    file = read_span(path)
    rows = [(one.period, one.rows.tobytes()) for own in file.families for one in own.series]
    return file.day, rows, [(name, own.spreads, len(own.families)) for name, own in file.commodities.items()]


def refusal(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    with pytest.raises(UnusableInput) as refused:
        read_span(path)
    return str(refused.value)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return path.read_bytes()


SAVED = {
    "windows": lambda: PLAIN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "byte-order mark": lambda: PLAIN.encode("utf-8-sig"),
    "utf-16": lambda: PLAIN.encode("utf-16"),
    "declared latin-1": lambda: PLAIN.replace("?>", ' encoding="ISO-8859-1"?>').encode("latin-1"),
    "blank lines first": lambda: f"\n\n {PLAIN}".encode(),
    "one line": lambda: PLAIN.replace("\n", "").encode(),
    "padded values": lambda: PLAIN.replace("</", " </").replace("<o>C", "<o> c").encode(),
    "a namespace": lambda: PLAIN.replace("<spanFile>", '<spanFile xmlns="urn:span">').encode(),
    "gzip": lambda: gzip.compress(PLAIN.encode()),
    "parts that are no concern": lambda: PLAIN.replace(
        "<clearingOrg>", tag("portfolio", "<np><net>1</net></np>" * 9000) + "<clearingOrg>"
    ).encode(),
}


@pytest.mark.parametrize("form", [*SAVED, "zip"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "plain.spn").write_text(PLAIN, encoding="utf-8")
    saved = tmp_path / "saved"
    saved.write_bytes(
        SAVED[form]() if form in SAVED else zipped(saved, day_spn=PLAIN, readme_txt="", **{"__MACOSX/.day_spn": ""})
    )
    assert contents(saved) == contents(tmp_path / "plain.spn")
    assert contents(saved)[2][0][::2] == ("CAFÉ", 2)


@pytest.mark.parametrize("size", [1, 7, 100])
def test_where_the_feeds_are_cut_changes_nothing(tmp_path, monkeypatch, size):
    (tmp_path / "plain.spn").write_text(PLAIN, encoding="utf-8")
    whole = contents(tmp_path / "plain.spn")
    monkeypatch.setattr(parts, "_FED_AT_ONCE", size)
    assert contents(tmp_path / "plain.spn") == whole


@pytest.mark.parametrize("definition", ['<!ENTITY a "aaaa">', '<!ENTITY a SYSTEM "secret.txt">'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused(tmp_path, definition, encoding):
    (tmp_path / "secret.txt").write_text("secret")
    text = PLAIN.replace("<spanFile>", f"<!--{' ' * 200_000}--><!DOCTYPE spanFile [{definition}]><spanFile>").replace(
        "XCH", "&a;"
    )
    assert refusal(tmp_path / "x.spn", text.encode(encoding)).startswith("x.spn:2: has a DOCTYPE")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<a>0</a>", "<a>nan</a>", "a: 'nan' is not a number"),
        ("<k>105<", "<k>1,05<", "k: '1,05' is not a number"),
        ("<o>C<", "<o>X<", "o: 'X' is neither C nor P"),
        ("<pe>202609</pe><p>", "<pe>Sep</pe><p>", "pe: 'Sep' is not a period"),
        ("<rs>B<", "<rs>C<", "rs: 'C' is neither A nor B"),
        ("<val>40<", "<val>-40<", "val: must not be negative"),
        ("<oopPf><pfId>2<", "<oopPf><pfId>1<", "oopPf: has the <pfId> 1, as an earlier family has"),
        ("</ccDef>", "</ccdef>", "is not well-formed XML: mismatched tag"),
    ],
)
def test_a_fault_is_named_with_its_line_and_element(tmp_path, old, new, message):
    line = PLAIN[: PLAIN.index(old)].count("\n") + 1
    assert refusal(tmp_path / "x.spn", PLAIN.replace(old, new, 1)).startswith(f"x.spn:{line}: {message}")


def test_what_is_no_whole_span_file_is_told_apart(tmp_path):
    path = tmp_path / "x"
    assert "cut short" in refusal(path, PLAIN[:-30])
    assert "cut short" in refusal(path, gzip.compress(PLAIN.encode())[:-30])
    assert "cannot be read" in refusal(path, zipped(path, a_spn=PLAIN)[:-30])
    assert "holds a.spn, b.spn" in refusal(path, zipped(path, a_spn=PLAIN, b_spn=PLAIN))
    assert "positional format" in refusal(path, "0 CDC   20260302SF\n")
    assert "starts with <spanFile>" in refusal(path, "<posFile/>")
    assert "has no products" in refusal(path, "<spanFile/>")
    assert refusal(path, "") == "x: is empty"


def test_each_limit_is_stated(tmp_path, monkeypatch):
    path = tmp_path / "x"
    assert "expands more than 500 times" in refusal(path, zipped(path, a_spn=PLAIN + " " * (40 << 20)))
    assert "100 elements deep" in refusal(path, "<spanFile>" + "<x>" * 100_000)
    with path.open("wb") as file:
        file.truncate(5 << 30)
    with pytest.raises(UnusableInput, match="limit of 4 GiB"):
        read_span(path)
    monkeypatch.setattr(parts, "MAX_PART_BYTES", 1 << 20)
    assert "single part of more than 1 MiB" in refusal(path, PLAIN.replace("<opt>", "<x/>" * 500_000 + "<opt>"))
    monkeypatch.setattr(products, "MAX_ARRAYS", 2)
    assert "limit of 2 risk arrays" in refusal(path, PLAIN)
