"""Prints each settlement instruction: `python settlements.py worker --without-web`."""

import os
import sys

import faust

from margind_schemas import SettlementInstruction, decode_output

PREFIX = os.environ.get("MARGIND_PREFIX", "margind")

app = faust.App(
    f"{PREFIX}-settlements",
    broker="kafka://" + os.environ.get("MARGIND_KAFKA", "127.0.0.1:9092"),
    # Without this Faust reads uncommitted, and would act on instructions that a crash took back.
    processing_guarantee="exactly_once",
)


@app.agent(app.topic(f"{PREFIX}.settlements", value_serializer="raw"))
async def settle(records):
    async for record in records:
        event = decode_output(record)
        if isinstance(event, SettlementInstruction):
            # A real consumer schedules its payment here, under event.id, and cancels the one that this replaces.
            replaces = f" replaces {event.replaces}" if event.replaces else ""
            print(f"{event.id} {event.amount} {event.due.isoformat()}{replaces}", file=sys.__stdout__, flush=True)


if __name__ == "__main__":
    app.main()
