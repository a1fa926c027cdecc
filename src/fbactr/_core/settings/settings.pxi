"""The ``Settings`` class, its presets, and the hook that overrides them."""

import contextlib
from types import SimpleNamespace

cimport cython

cdef dict PRESETS = {}


@cython.final
cdef class Settings:
    """Every constant that steers a solve, in groups. It never changes once in use, so threads share it."""

    def __cinit__(self):
        self.tree, self.spatial, self.plan = SimpleNamespace(), SimpleNamespace(), SimpleNamespace()


cpdef Settings preset(str name):
    """Return the settings "auto" or "paper"."""
    return PRESETS[name]


@contextlib.contextmanager
def overridden(**groups):
    """Change settings in this process for a while, as in ``overridden(compass={"enabled": False})``.

    It is for experiments and tests, so values are not checked. A problem that is already compiled keeps
    what was decided then, such as its number of cuts.
    """
    before = dict(PRESETS)
    try:
        PRESETS.update({name: changed(settings, groups) for name, settings in before.items()})
        yield
    finally:
        PRESETS.update(before)


cdef Settings changed(Settings source, dict groups):
    cdef Settings copy = Settings()
    for name in {*groups, *[each for each in dir(source) if not each.startswith("_")]}:
        group, changes = getattr(source, name), groups.get(name, {})
        fields = group if isinstance(group, dict) else vars(group)
        for field in changes.keys() - fields.keys():
            raise AttributeError(f"there is no setting {name}.{field}")
        if fields is group:
            setattr(copy, name, fields | changes)
        else:
            vars(getattr(copy, name)).update(fields | changes)
    return copy
