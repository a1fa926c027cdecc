"""Splits text into numbered lines and words, and parses numbers in the same way in every locale."""

cimport cython
from cpython.conversion cimport PyOS_string_to_double
from cpython.exc cimport PyErr_CheckSignals
from cpython.unicode cimport PyUnicode_DATA, PyUnicode_KIND, PyUnicode_READ
from libc.math cimport NAN, isinf, isnan

cdef enum:
    MAX_LINE = 1048576  # characters
    MAX_WORDS = 7  # of a line, that can be read one by one
    SHORT_NUMBER = 64  # characters
    LINES_PER_SIGNAL_CHECK = 65536


class ParseError(Exception):
    """The cause of a fault in a file. The scanner or the tokens that were being read tell its position."""


def shown(str word not None):
    """Quote and shorten a word for a message."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


def parse_number(str word not None):
    """The value of a decimal number or an infinity, or else NaN. Fortran's D may stand for E."""
    return number_between(word, 0, len(word))


cdef double number_between(str text, Py_ssize_t start, Py_ssize_t end) except? -1:
    cdef char[SHORT_NUMBER] local
    cdef bytearray spare = bytearray(end - start + 1) if end - start >= SHORT_NUMBER else None
    cdef char* digits = &local[0] if spare is None else <char*> spare
    cdef const void* data = PyUnicode_DATA(text)
    cdef int kind = PyUnicode_KIND(text)
    cdef Py_ssize_t i
    cdef Py_UCS4 letter
    for i in range(end - start):
        letter = PyUnicode_READ(kind, data, start + i)
        if not " " < letter <= "z":
            return NAN
        digits[i] = <char> (<Py_UCS4> "e" if letter in "dD" else letter)
    digits[end - start] = 0
    try:
        return PyOS_string_to_double(digits, NULL, NULL)
    except ValueError:
        return NAN


cdef inline bint is_in_word(Py_UCS4 letter, Py_UCS4 stop) noexcept:
    return "#" < letter <= "~" or (letter != stop and not letter.isspace())


@cython.final
cdef class Scanner:
    """An iterator over the lines of a text that are not blank. ``line`` numbers the last one, from 1."""

    cdef readonly int line
    cdef str text
    cdef Py_ssize_t start, end  # of the line
    cdef Py_ssize_t position  # of the first line that has not been scanned
    cdef int lines_scanned
    cdef bint is_put_back
    cdef bint has_comments  # which run from a # to the end of the line
    cdef int count  # of the line's words
    cdef Py_ssize_t[MAX_WORDS] starts, ends

    def __cinit__(self, str text not None):
        self.text = text

    def __iter__(self):
        return self

    def __next__(self):
        if not self.advance():
            raise StopIteration
        return self.text[self.start:self.end]

    cdef int advance(self) except -1:
        """Go to the next line that has a word. False if there is none."""
        if self.is_put_back:
            self.is_put_back = False
            return True
        self.count = 0
        while not self.count and self.position < len(self.text):
            self.lines_scanned += 1
            if self.lines_scanned % LINES_PER_SIGNAL_CHECK == 0:
                PyErr_CheckSignals()
            self.split_line()
            if self.count or self.end - self.start > MAX_LINE:
                self.line = self.lines_scanned
            if self.end - self.start > MAX_LINE:
                raise ParseError(f"the line has more than {MAX_LINE:,} characters")
        return self.count > 0

    cdef int split_line(self) except -1:
        cdef const void* data = PyUnicode_DATA(self.text)
        cdef int kind = PyUnicode_KIND(self.text)
        cdef Py_ssize_t first, i = self.position, size = len(self.text)
        cdef Py_UCS4 stop = "#" if self.has_comments else "\n"
        while i < size and PyUnicode_READ(kind, data, i) != "\n" and PyUnicode_READ(kind, data, i) != stop:
            first = i
            while i < size and is_in_word(PyUnicode_READ(kind, data, i), stop):
                i += 1
            if i == first:
                i += 1
                continue
            if self.count < MAX_WORDS:
                self.starts[self.count], self.ends[self.count] = first, i
            self.count += 1
        while i < size and PyUnicode_READ(kind, data, i) != "\n":
            i += 1
        self.start, self.end, self.position = self.position, i, i + 1
        return 0

    cdef inline bint is_indented(self) noexcept:
        return self.starts[0] > self.start

    cdef inline Py_UCS4 initial(self, int k) except? 0:
        return self.text[self.starts[k]]

    cdef inline Py_ssize_t length(self, int k) noexcept:
        return self.ends[k] - self.starts[k]

    cdef bint word_is(self, int k, str word) except -1:
        return len(word) == self.length(k) and self.text.startswith(word, self.starts[k])

    cdef str word(self, int k):
        return self.text[self.starts[k]:self.ends[k]]

    cdef double number(self, int k, str what, bint may_be_infinite) except? -1:
        cdef double value = number_between(self.text, self.starts[k], self.ends[k])
        if isnan(value):
            raise ParseError(f"{what} must be a number, not {shown(self.word(k))}")
        if isinf(value) and not may_be_infinite:
            raise ParseError(f"{what} must be finite, not {shown(self.word(k))}")
        return value
