"""A generated SPAN file of 500 MB, loaded and used for one portfolio, as a whole process beside marginism."""

import random
import subprocess
import sys

from benchmarks.bench import Row, duration
from benchmarks.replay import measured

SIZE_BYTES = 500_000_000
_EXPIRIES = [20270000 + 100 * month + 26 for month in range(1, 13)]
_OURS = """
import sys, margind
book = [dict(instrument="P1", expiry=20270126, right="call", strike=1000, quantity=-50)]
book += [dict(instrument="P1", expiry=20270226, quantity=30)]
print(margind.margin(book, span=sys.argv[1]).requirement, file=open(sys.argv[2], "w"))
"""
_THEIRS = """
import sys, marginism as m
book = [m.Position("P1", "CE", -50, "20270126", 1000), m.Position("P1", "FUT", 30, "20270226")]
print(m.SpanCalculator.from_file(sys.argv[1]).calculate(book).span_margin, file=open(sys.argv[2], "w"))
"""


def _array(rng):
    losses = "".join(f"<a>{rng.uniform(-500, 500):.2f}</a>" for _ in range(16))
    return f"<ra><r>1</r>{losses}<d>{rng.uniform(-1, 1):.4f}</d></ra>"


def _families(rng, number):
    """Laid out as NSE's are, with a line for each contract."""
    head = "<pfId>{}</pfId><pfCode>P{}</pfCode><currency>INR</currency><cvf>1.00</cvf><valueMeth>{}</valueMeth>".format
    yield f"<futPf>{head(2 * number, number, 'FUT')}"
    yield from (f"<fut><cId>{day}</cId><pe>{day}</pe><p>1000.00</p><d>1</d>{_array(rng)}</fut>" for day in _EXPIRIES)
    yield f"</futPf><oopPf>{head(2 * number + 1, number, 'EQTY')}"
    for day in _EXPIRIES:
        yield f"<series><pe>{day}</pe><cvf>1.00</cvf><sc>1.00000</sc>"
        for place in range(200):
            terms = f"<o>{'CP'[place % 2]}</o><k>{500 + place // 2 * 10}.00</k><p>{rng.uniform(0, 90):.2f}</p>"
            yield f"<opt><cId>{place}</cId>{terms}<d>{rng.random():.8f}</d><v>0.1666</v>{_array(rng)}</opt>"
        yield "</series>"
    yield "</oopPf>"


def _commodity(number):
    links = "".join(f"<pfLink><exch>X</exch><pfId>{2 * number + n}</pfId><sc>1</sc></pfLink>" for n in (0, 1))
    leg = f"<pLeg><cc>P{number}</cc><pe>{{}}</pe><rs>{{}}</rs><i>1</i></pLeg>".format
    pairs = ((near, far) for near in _EXPIRIES for far in _EXPIRIES if near < far)
    spreads = "".join(
        f"<dSpread><spread>{n}</spread><chargeMeth>F</chargeMeth><rate><r>1</r><val>40</val></rate>"
        f"{leg(near, 'A')}{leg(far, 'B')}</dSpread>\n"
        for n, (near, far) in enumerate(pairs, 1)
    )
    return f"<ccDef><cc>P{number}</cc><currency>INR</currency>{links}{spreads}</ccDef>\n"


def generated(bench):
    path, rng, count = bench.folder / f"{bench.seed}.spn", random.Random(bench.seed), 0
    if not path.exists():
        with path.with_suffix(".part").open("w") as file:
            file.write("<spanFile><pointInTime><date>20270104</date><clearingOrg><ec>X</ec><exchange><exch>X</exch>\n")
            while file.tell() < SIZE_BYTES:
                count += 1
                file.writelines(f"{line}\n" for line in _families(rng, count))
            file.write("</exchange>\n")
            file.writelines(map(_commodity, range(1, count + 1)))
            file.write("</clearingOrg></pointInTime></spanFile>\n")
        path.with_suffix(".part").rename(path)
    return path


def run(bench):
    subprocess.run([sys.executable, "-c", "from margind_core.engine.warm_up import warm_up; warm_up()"], check=True)
    path, answers = generated(bench), [bench.folder / "ours.txt", bench.folder / "theirs.txt"]
    (ours_s, ours_bytes), (theirs_s, theirs_bytes) = (
        measured("-c", program, path, answer) for program, answer in zip((_OURS, _THEIRS), answers, strict=True)
    )
    ours, theirs = (float(answer.read_text()) for answer in answers)
    assert abs(ours - theirs) < 0.02 < ours
    measure = f"A SPAN file of {path.stat().st_size / 1e6:.0f} MB loaded, and one portfolio margined (one run)"
    yield Row(
        measure,
        duration(ours_s),
        f"marginism {duration(theirs_s)}",
        f"{theirs_s / ours_s:.2f} times faster",
        "faster",
        ours_s < theirs_s,
    )
    yield Row(
        "Its peak memory",
        f"{ours_bytes / 1e6:,.0f} MB",
        f"marginism {theirs_bytes / 1e6:,.0f} MB",
        "",
        "under 1,000 MB",
        ours_bytes < 1e9,
    )
