import asyncio
from contextlib import suppress

from margind_streams.membership import cancel_until_done


def test_work_that_loses_its_cancellation_is_still_stopped():
    async def work():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def stop_it():
        task = asyncio.create_task(work())
        await asyncio.sleep(0)
        cancel_until_done(task, 0.01)
        await asyncio.wait([task], timeout=60)
        return task.cancelled()

    assert asyncio.run(stop_it())
