"""End this process once it has used some processor time. Waiting for a core costs none."""

import os
import signal
import threading
import time

_HAS_TIMER = hasattr(signal, "setitimer")
OVER_LIMIT = -signal.SIGPROF if _HAS_TIMER else 75
"""The return code of a process that was ended at its limit."""


def limit_processor_time(seconds: float) -> None:
    if _HAS_TIMER:
        # The operating system ends the process, even in the middle of one huge multiplication.
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGPROF])
        signal.setitimer(signal.ITIMER_PROF, seconds)
        return
    end = time.process_time() + seconds

    def watch() -> None:
        while (left := end - time.process_time()) > 0:
            time.sleep(left)
        os._exit(OVER_LIMIT)

    threading.Thread(target=watch, daemon=True).start()
