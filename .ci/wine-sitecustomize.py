"""What Windows' Python needs in order to run under Wine 8."""

import _winapi  # noqa: PLC2701
from asyncio.windows_events import IocpProactor

# Wine lacks this function, and shutil does without it.
del _winapi.CopyFile2

# On a busy machine, the wake-up that one thread sends to another's event loop can get lost. The
# loop then sleeps for ever on a callback that is ready, unless it looks by itself now and then.
_LONGEST_SLEEP_S = 0.05
_select = IocpProactor.select


def select(self, timeout=None):
    return _select(self, _LONGEST_SLEEP_S if timeout is None else min(timeout, _LONGEST_SLEEP_S))


IocpProactor.select = select
