"""Small SPAN files, written element by element. Their figures are made up."""

from itertools import count

import margind

MOVES = [0, 0, 1, 1, -1, -1, 2, 2, -2, -2, 3, 3, -3, -3, 2.1, -2.1]  # in thirds of the range, after weights
_numbers = count(1)


def tag(name, *content, **leaves):
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in leaves.items() if value is not None)
    return f"<{name}>{inner}{''.join(content)}</{name}>\n"


def array(losses, delta, r=1):
    return tag("ra", *(f"<a>{loss}</a>" for loss in losses), f"<d>{delta}</d>", r=r)


def straight(scan_range):
    return [-scan_range * move / 3 for move in MOVES]


def future(period, scan_range=300, *more, losses=None, delta=1, price=100, number=None, **leaves):
    figures = array(straight(scan_range) if losses is None else losses, delta)
    rate = tag("scanRate", r=1, priceScan=scan_range)
    return tag("fut", rate, figures, *more, cId=number or next(_numbers), pe=period, p=price, **leaves)


def option(right, strike, losses=(0,) * 16, delta=0, price=0, *more, **leaves):
    return tag("opt", array(losses, delta), *more, cId=next(_numbers), o=right, k=strike, p=price, **leaves)


def series(period, *options, on=None, **leaves):
    link = tag("undC", exch="X", pfId=on[0], cId=on[1], s=1, i=1) if on else ""
    return tag("series", link, *options, pe=period, **{"sc": 1} | leaves)


def family(kind, number, code, *contracts, **leaves):
    terms = {"cvf": 1, "valueMeth": "FUT" if kind == "fut" else "EQTY"} | leaves
    return tag(f"{kind}Pf", *contracts, pfId=number, pfCode=code, **terms)


def commodity(name, links, *content, **leaves):
    """`links` has families' numbers, or their delta scales by number."""
    scales = links if isinstance(links, dict) else dict.fromkeys(links, 1)
    linked = (tag("pfLink", exch="X", pfId=number, sc=scale) for number, scale in scales.items())
    return tag("ccDef", *linked, *content, cc=name, **{"currency": "USD"} | leaves)


def rate(value, r=1):
    return tag("rate", r=r, val=value)


def tiers(name, *ranges):
    """Each is a first period, a last one, and then anything else that it holds."""
    return tag(
        name, *(tag("tier", *rest, tn=n, sPe=first, ePe=last) for n, (first, last, *rest) in enumerate(ranges, 1))
    )


def minimum(value):
    return tag("somTiers", tag("tier", rate(value), tn=0))


def spread(priority, value, *legs, method="F"):
    """A leg is a commodity, a tier's number or a period, and a ratio that is negative on side B."""
    written = (
        tag(
            "pLeg" if place > 999 else "tLeg",
            cc=name,
            **{"pe" if place > 999 else "tn": place},
            rs="AB"[ratio < 0],
            i=abs(ratio),
        )
        for name, place, ratio in legs
    )
    return tag("dSpread", rate(value), *written, spread=priority, chargeMeth=method)


def credit(priority, value, *legs):
    return spread(priority, value, *legs, method="W")


def document(families, *rest):
    house = tag("clearingOrg", tag("exchange", *families, exch="X"), *rest, ec="XCH")
    return '<?xml version="1.0"?>\n' + tag(
        "spanFile", tag("pointInTime", house, date=20260302, isSetl=1), fileFormat="4.00"
    )


def rows(*held):
    """Each is a code, a quantity and an expiry, and for an option a right and a strike."""
    return [dict(zip(("instrument", "quantity", "expiry", "right", "strike"), one, strict=False)) for one in held]


class SpanMaker:
    def __init__(self, folder):
        self.path = folder / "made.spn"

    def write(self, families, *rest):
        self.path.write_text(document(families, *rest), encoding="utf-8")
        return self.path

    def margin(self, *held, **options):
        return margind.margin(rows(*held), span=self.path, **options)

    def figures(self, column, *held, **options):
        return [float(getattr(row, column) or 0) for row in self.margin(*held, **options).commodities]
