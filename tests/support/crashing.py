"""`crashing.py ROLE STEP TOPIC N ...` runs margind, and SIGKILLs it at a step of a role's Nth transaction to a topic.

Text after a space in TOPIC counts only the records that contain it.
"""

import asyncio
import os
import signal
import sys
import threading

from aiokafka import AIOKafkaProducer

from margind.cli import main
from margind_streams.partition.store import Store

role, step, topic, nth = sys.argv[1:5]
topic, _, wanted = topic.partition(" ")
del sys.argv[1:5]
send, commit, write = AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction, Store.write
carrying, countdown, doomed_task = set(), int(nth), None


def die_at(this_step):
    if step == this_step and asyncio.current_task() is doomed_task:
        os.kill(os.getpid(), signal.SIGKILL)


async def watched_send(self, name, *arguments, **options):
    global countdown, doomed_task
    sent = await send(self, name, *arguments, **options)
    if (
        name.endswith(f".{topic}")
        and wanted.encode() in arguments[0]
        and f".{role}" in self._txn_manager.transactional_id
        and self not in carrying
    ):
        carrying.add(self)
        countdown -= 1
        if countdown == 0:
            doomed_task = asyncio.current_task()
            await sent
            die_at("sending")
    return sent


async def watched_commit(self):
    die_at("sent")
    if step == "committing" and asyncio.current_task() is doomed_task:
        asyncio.get_running_loop().call_later(0.001, os.kill, os.getpid(), signal.SIGKILL)
    await commit(self)
    carrying.discard(self)
    die_at("committed")


def watched_write(self, *arguments):
    if step == "storing" and doomed_task is not None:
        threading.Timer(0.001, os.kill, (os.getpid(), signal.SIGKILL)).start()
    write(self, *arguments)
    if step == "stored" and doomed_task is not None:
        os.kill(os.getpid(), signal.SIGKILL)


AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction, Store.write = watched_send, watched_commit, watched_write
main()
