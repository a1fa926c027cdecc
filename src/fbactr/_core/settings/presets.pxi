"""The presets, by the name of their method."""

cdef dict PRESETS = {"auto": auto_settings(), "paper": paper_settings()}


cpdef Settings preset(str method):
    return PRESETS[method]
