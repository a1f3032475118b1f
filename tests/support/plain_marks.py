"""Marks from each instrument's whole history of prices, as docs/prices.md words it. Options are the caller's."""

from datetime import timedelta


class PlainMarks:
    """`history` has each instrument's own prices since the last close, as (time, place in the stream, price)."""

    def __init__(self, instruments, closed, band_of):
        self.instruments, self.closed, self.band_of, self.place = instruments, closed, band_of, 0
        self.history, self.settlement, self.centre = {}, {}, {}
        self.held, self.refused, self.overrides = {}, set(), {}
        self.before, self.recentred, self.unconfirmed, self.misled = {}, set(), set(), {}

    def list(self, name, price):
        self.history[name], self.settlement[name], self.centre[name] = [(self.closed, 0, price)], price, price

    def entry(self, ts, price):
        self.place += 1
        return ts, self.place, price

    def leads(self, name):
        listed = self.instruments[name]
        if listed.kind != "future":
            return []
        others = [
            one for one in self.instruments.values() if one.kind == "future" and one.commodity == listed.commodity
        ]
        nearest = [other for _, other in sorted((one.expiry, one.instrument) for one in others) if other != name][:2]
        return ([listed.underlying] if listed.underlying else []) + nearest

    def __getitem__(self, name):
        ts, place, own = self.history[name][-1]
        lead = max(self.leads(name), key=lambda lead: self.history[lead][-1][0], default=None)
        if lead is None or name in self.overrides or self.history[lead][-1][0] - ts <= timedelta(minutes=5):
            return own
        before = [one for one in self.history[lead] if one[1] <= place][-1]
        after = next(one for one in self.history[lead] if one[1] > place)
        anchor = after if after[0] - ts < ts - before[0] else before
        if anchor[2] == self.history[lead][-1][2]:
            return own
        contract = 100 * self.instruments[name].multiplier
        moved = round(own * self.history[lead][-1][2] / anchor[2] * contract) / contract
        return min(max(moved, self.centre[name] / 5), self.centre[name] * 5)

    def in_doubt(self, name):
        return name in self.held or name in self.refused

    def tick(self, name, ts, price):
        near = abs(price - self[name]) <= self.band_of(name) * self[name]
        first = self.held.get(name)
        confirms = (
            first and (first[0], first[2]) != (ts, price) and abs(price - first[2]) <= self.band_of(name) * first[2]
        )
        if not self.centre[name] / 5 <= price <= self.centre[name] * 5 or (name in self.overrides and not near):
            self.refused.add(name)
        elif self.overrides.get(name) == "pinned":
            return
        elif near or confirms:
            self.believe(name, ts, price)
        elif not first or (first[0], first[2]) != (ts, price):
            self.held[name] = self.entry(ts, price)

    def believe(self, name, ts, price):
        self.history[name].append(self.entry(ts, price))
        self.held.pop(name, None)
        self.overrides.pop(name, None)
        self.refused.discard(name)

    def override(self, event):
        name = event.instrument
        before = self.before[name] = self.before[name] if name in self.overrides else self[name]
        price = before if event.remove else event.price
        for follower in self.history:
            if name in self.leads(follower) and follower not in self.overrides:
                self.centre[follower] *= price / self.centre[name]
                self.recentred.add(follower)
        self.believe(name, event.ts, price)
        self.centre[name] = price
        self.recentred.add(name)
        if not event.remove:
            self.overrides[name] = "pinned" if event.pin else "standing"

    def contradicts(self, name, official, held):
        return abs(official - held) > self.band_of(name) * held

    def close(self, ts, official):
        before = {name: self[name] for name in self.history}
        self.unconfirmed = {
            name for name, held in self.held.items() if not self.contradicts(name, official.get(name, held[2]), held[2])
        }
        for name in self.unconfirmed:
            self.history[name].append(self.held[name])
        self.misled = {
            name: before[name]
            for name in before.keys() - self.unconfirmed - official.keys()
            if self[name] != before[name]
        }
        self.unconfirmed -= official.keys()
        closing = {
            name: self[name] if name in self.overrides else official.get(name, self[name]) for name in self.history
        }
        self.closed, self.held, self.refused, self.overrides, self.recentred = ts, {}, set(), {}, set()
        for name, price in closing.items():
            self.list(name, price)

    def correct(self, prices):
        """It gives the prices with those of the futures that had followed a false tick."""
        own = {name: price for name, price in prices.items() if name in self.history}
        false = {
            name for name in own.keys() & self.unconfirmed if self.contradicts(name, own[name], self.settlement[name])
        }
        own = {name: price for name, price in self.misled.items() if false.intersection(self.leads(name))} | own
        for name, price in own.items():
            self.history[name][0], self.settlement[name] = (self.closed, 0, price), price
            self.centre[name] = self.centre[name] if name in self.recentred else price
            self.misled.pop(name, None)
        return prices | own
