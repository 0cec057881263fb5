"""What is in the beam."""

from typing import get_args

from ophyd import Component, Device

from ..drivers import Clock, HolderDriver, HostClock, Part
from ..errors import InputError
from ..model import suggest
from .core import Job, JobStatus, Reading, Worker, naming_errors

_POLL_S = 0.05


class HolderDevice(Device):
    """The sample holder. It is set to "sample", "polarizer" or "nothing".

    A plate for calibrating the passbands is the part "standard:THICKNESS_MM:INDEX".
    """

    part = Component(Reading, ask="_mounted", value="unknown", kind="hinted")

    def __init__(self, driver: HolderDriver, *, name: str, clock: Clock | None = None) -> None:
        super().__init__(name=name)
        self.driver = driver
        self.part.name = self.name
        self._worker = Worker(self, clock or HostClock())

    def check_value(self, part: Part) -> None:
        if part not in get_args(Part) and not str(part).startswith("standard:"):
            raise InputError(
                f"{self.name}: unknown part {part!r}; {suggest(str(part), get_args(Part))}"
            )

    def set(self, part: Part) -> JobStatus:
        self.check_value(part)
        self._worker.cancel(success=False)
        return self._worker.submit(lambda job: self._mount(job, part))

    def stop(self, *, success: bool = False) -> None:
        self._worker.cancel(success)

    def _mount(self, job: Job, part: Part) -> None:
        if self.driver.mounted() == part:
            return
        try:
            self.driver.start_mount(part)
            while self.driver.mounted() != part:
                job.sleep(_POLL_S)
        except BaseException:
            self.driver.stop()
            raise

    def _mounted(self) -> str:
        with naming_errors(self.name):
            return self.driver.mounted() or "unknown"
