import pytest

from thzpol_ophyd.config import load_config
from thzpol_ophyd.drivers import Context
from thzpol_ophyd.sim import Bench


class Rig:
    """Builds drivers in one context, as a session does."""

    def __init__(self, config=None, **context):
        self.context = Context(load_config(config), **context)
        self.drivers = []

    @property
    def bench(self):
        return Bench.of(self.context)

    def build(self, driver, name, **options):
        self.drivers.append(driver(driver.Options.parse(options, name), self.context.named(name)))
        return self.drivers[-1]

    def close(self):
        for driver in self.drivers:
            driver.close()
        self.context.close()


@pytest.fixture
def make_rig():
    rigs = []

    def make(config=None, **context):
        rigs.append(Rig(config, **context))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def capture(until):
    def take(digitizer, count):
        digitizer.arm(count)
        until(lambda: digitizer.acquired() == count)
        return digitizer.fetch()

    return take
