"""Coverage-guided fuzzing of three readers, outside CI: `pip install atheris`, and then `python tests/fuzz.py TARGET SECONDS`.

A reader may refuse anything, but must not crash. The tick scanner must also agree with the general decoder.
"""

import random
import sys
import tempfile
import types
import xml.etree.ElementTree as ET
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["margind"]):
    import margind
    from margind.converters.fix.fills import FixOptions
    from margind.converters.fix.reading import read_trades
    from margind.converters.fix.register import line_of
    from margind.converters.tally import Tally
    from margind.span.importing import Import
    from margind.span.margining import OnSpan
    from margind.span.model import RIGHT, STRIKE, Contract
    from margind.span.reading import read_span

from margind.folder.day import DayFolder
from margind_core.compiled import use_machine_code
from margind_core.journal import tick_scanner
from margind_core.journal.records import TICKS, read_record
from margind_core.refusal import MAX_PRICE, Refusal
from margind_core.toronto import micros
from margind_core.views.portfolio import AccountTerms
from margind_schemas import Tick
from support import span_files as s
from support.folders import EXAMPLE

SCRATCH = tempfile.TemporaryDirectory(prefix="margind-fuzz-")
INPUT = Path(SCRATCH.name, "input")
ODD_VALUES = [
    "",
    "0",
    "1",
    "2",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "9" * 30,
    "A",
    "202613",
    "00000000",
    "99991231",
    "²",
    "0.5",
]
use_machine_code()
NAMES = ["SXFU22", "NA", "é"]
TABLE = tick_scanner.NameTable(NAMES)
CATALOG = DayFolder(EXAMPLE).opening.catalog


def interpreted(module):
    """A module's kernels as Python, where coverage is seen and a read out of bounds raises."""
    names = dict(vars(module))
    for name, kernel in vars(module).items():
        if hasattr(kernel, "plain"):
            names[name] = atheris.instrument_func(types.FunctionType(kernel.plain.__code__, names))
    return names


SCAN_LINES = interpreted(tick_scanner)["_scan_lines"]


def ticks(data):
    lines = np.zeros(data.count(b"\n") + 1, tick_scanner.LINE).view(np.recarray)
    SCAN_LINES(data + b"\n" + tick_scanner._PADDING, TABLE.text, TABLE.starts, TABLE.slots, lines)
    for line, record in zip(tick_scanner.scan_ticks(data + b"\n", TABLE), data.split(b"\n"), strict=True):
        if line["name"] >= 0 and 0 < line["price"] <= MAX_PRICE:
            event = read_record(TICKS, record).event
            assert isinstance(event, Tick), event
            assert (event.instrument, event.price, micros(event.ts)) == (
                NAMES[line["name"]],
                line["price"],
                line["stamp_us"],
            )


def fix(data):
    INPUT.write_bytes(data)
    for options in (
        FixOptions(verify_checksums=False),
        FixOptions("NA", "007", "buy", False, "as-traded", {}, CATALOG),
    ):
        tally, ids = Tally(), set()
        with suppress(margind.UnusableInput):
            for event, own in read_trades([INPUT], options, tally):
                assert line_of(event, own).count(b"\n") == 1
                assert (event.member, event.id) not in ids
                ids.add((event.member, event.id))
        tally.lines("trades")


def span(data):
    INPUT.write_bytes(data)
    with suppress(margind.UnusableInput):
        file = read_span(INPUT)
        rows = ((one, row) for family in file.families for one in family.series for row in one.each_row())
        held = [Contract(one, {1: "call", -1: "put"}.get(row[RIGHT]), row[STRIKE]) for one, row in rows]
        with suppress(Refusal):
            book = {contract: (n % 2 * 3, 2) for n, contract in enumerate(held) if contract.series.has_arrays}
            OnSpan(file, ignore_unsupported=True).margins([book], AccountTerms())
        with suppress(Refusal):
            Import(file, [], None)


def mutate_fields(data, size, seed):
    rng, fields = random.Random(seed), data.split(b"|")
    at, other = rng.randrange(len(fields)), rng.choice(b"|".join(SEEDS["fix"]).split(b"|"))
    tag = rng.choice((fields[at], other)).partition(b"=")[0]
    changes = (
        [],
        [other, fields[at]],
        [tag + b"=" + rng.choice(ODD_VALUES).encode(), fields[at]],
        [atheris.Mutate(fields[at], 99)],
    )
    fields[at : at + 1] = rng.choice(changes)
    return (b"|".join(fields) + b"\n" + rng.choice(SEEDS["fix"]) if rng.random() < 0.1 else b"|".join(fields))[:size]


def mutate_elements(data, size, seed):
    """Changes of bytes alone would seldom get past the XML parser."""
    rng = random.Random(seed)
    with suppress(ET.ParseError, ValueError, LookupError):
        root = ET.fromstring(data)
        pairs = [
            (parent, child) for parent in root.iter() for child in parent if child.tag != "a" or rng.random() < 0.05
        ]
        (parent, child), (_, other), choice = rng.choice(pairs), rng.choice(pairs), rng.random()
        if choice < 0.6:
            child.text = rng.choice([*ODD_VALUES, other.text])
        elif choice < 0.75:
            parent.remove(child)
        elif choice < 0.9:
            parent.insert(0, ET.fromstring(ET.tostring(other)))
        return ET.tostring(root)[:size] if choice < 0.9 else atheris.Mutate(data, size)
    return atheris.Mutate(data, size)


def span_seed():
    futures = [
        s.family("fut", n, code, s.future(202606, number=7, setlDate=20260619), s.future(202609, t=0.5))
        for n, code in ((1, "A"), (2, "B"))
    ]
    options = s.family(
        "oof", 3, "A", s.series(202606, s.option("P", 99, s.straight(-50), -0.4, 2, v=0.2), on=(1, 7)), exercise="AMER"
    )
    tiers = [
        s.tiers(name, (202603, 202606, s.rate(5)), (202609, 202612, s.rate(7)))
        for name in ("scanTiers", "intraTiers", "interTiers", "somTiers")
    ]
    charges = [
        s.spread(1, 9, ("A", 1, 1), ("A", 202609, -1)),
        s.tag("spotRate", r=1, pe=202606, sprd=1, outr=2),
        s.tag("adjRate", r=2, baseR=1, val=2),
    ]
    own = [
        s.commodity("A", [1, 3], *tiers, *charges, wfprMeth="SCANRANGE_CAP", somMeth="MAX"),
        s.commodity("B", [2], currency="EUR"),
    ]
    points = s.tag(
        "pointDef",
        *(
            s.tag("scanPointDef", weight=0.35, pairedPoint=n)
            for n in (2, 1, 4, 3, 6, 5, 8, 7, 10, 9, 12, 11, 14, 13, 15, 16)
        ),
    )
    rest = [
        s.tag("interSpreads", s.credit(1, 0.5, ("A", 0, 1), ("B", 0, -2))),
        s.tag("curConv", fromCur="EUR", toCur="USD", factor=1.1),
    ]
    return s.document([*futures, options], *own, *rest, points, "<lookAheadYears>0.004</lookAheadYears>").encode()


_SIDE = "54=1|453=2|448=NORTH|452=4|448=X|452=17|1=FIRM|77=C|1009=2|"
_FIX_BODIES = (
    f"35=AE|571=R1|1003=T1|17=E1|570=N|55=SXF|167=FUT|200=202209|32=2|31=1190|75=20220627|880=M|552=2|{_SIDE}54=2|1=007|",
    f"35=AE|571=R2|572=R1|487=2|856=5|939=0|55=SXO|167=OPT|200=202209|205=16|201=0|202=1150|32=2|31=9|354=3|355=a=b|{_SIDE}",
    f"35=8|17=E2|19=E1|150=H|20=1|52=20220627-15:00:00|{_SIDE}",
    f"35=8|17=E3|150=F|55=TBILL|64=20220705|63=2|423=1|669=99|541=20221222|32=1000|31=99|{_SIDE}",
    f"35=AE|571=R3|442=3|32=1|555=2|600=SXFU22|624=1|623=1|637=1|600=SXF|610=202212|624=2|687=1|637=2|564=C|{_SIDE}",
    "35=AR|571=R3|939=1|",
)
SEEDS = {
    "ticks": [
        b'{"ts":"2022-06-27T10:15:00.25-04:00","instrument":"SXFU22","price":1175.5}',
        b'{ "type": "tick", "schema_version": 1, "price": "0.12345678901234567", "x": -1.5, '
        b'"ts": "2024-02-29 01:30:00", "instrument": "NA" }',
        b'{"ts":"1999-12-31T23:59:59.9999995Z","instrument":"NA","price":7,"y":null,"recorded":"x"}',
    ],
    "fix": [f"8=FIX.4.4|9=1|{body}60=20220627-14:00:00.5|10=000|".encode() for body in _FIX_BODIES],
    "span": [span_seed()],
}

if __name__ == "__main__":
    target, seconds = sys.argv[1:]
    (corpus := Path(SCRATCH.name, "corpus")).mkdir()
    for number, seed in enumerate([*SEEDS[target], b"\n".join(SEEDS[target])]):
        (corpus / str(number)).write_bytes(seed)
    mutator = {"fix": mutate_fields, "span": mutate_elements}.get(target)
    arguments = [sys.argv[0], str(corpus), f"-max_total_time={seconds}", "-max_len=20000", "-timeout=120"]
    atheris.Setup(arguments, globals()[target], **{"custom_mutator": mutator} if mutator else {})
    atheris.Fuzz()
