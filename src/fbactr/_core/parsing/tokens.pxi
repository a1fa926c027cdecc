"""Reads the tokens after a .nl file's header, which are the same in the text and the binary format."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite, isnan
from libc.stdint cimport int16_t, int32_t

# Uses scanner: LINES_PER_SIGNAL_CHECK, ParseError, Scanner

cdef int MAX_DIGITS = 18
cdef str CUT_SHORT = "the file ends within a segment, so it may have been cut short"


cdef class Tokens:
    """A stream of tokens in records, which are the lines of a text file. ``what`` names one in an error."""

    cdef Py_UCS4 letter  # the key of the record

    cdef int open_record(self) except -1:
        """Begin a record and take its key. False at the end of the file."""
        raise NotImplementedError

    cdef int begin(self) except -1:
        """Begin a record that has no key."""
        raise NotImplementedError

    cdef long long integer(self, str what, bint is_short=False) except? -1:
        raise NotImplementedError

    cdef double real(self, str what, bint may_be_infinite=False) except? -1:
        raise NotImplementedError

    cdef str name(self):
        raise NotImplementedError

    cdef Py_UCS4 key(self) except? 0:
        """Begin a record and take its key, where the file must not end."""
        if not self.open_record():
            raise ParseError(CUT_SHORT)
        return self.letter

    cdef int index(self, str what, int count) except -1:
        """Read an index from 0 to ``count - 1``."""
        cdef long long index = self.integer(what)
        if count <= 0:
            raise ParseError(f"the header leaves no room for {what}")
        if not 0 <= index < count:
            raise ParseError(f"{what} must be from 0 to {count - 1}, not {index}")
        return <int> index

    cdef long long count(self) except -1:
        cdef long long count = self.integer("a count")
        if count < 0:
            raise ParseError(f"a count cannot be {count}")
        return count


@cython.final
cdef class TextTokens(Tokens):
    """The words of the lines that the scanner has yet to give."""

    cdef Scanner scanner
    cdef int taken  # of the line's words

    def __cinit__(self, Scanner scanner not None):
        self.scanner, self.taken, scanner.has_comments = scanner, scanner.count, True

    cdef int advance(self) except -1:
        if self.taken < self.scanner.count:
            raise ParseError(f"{shown(self.scanner.word(self.taken))} is one item too many")
        self.taken = 0
        return self.scanner.advance()

    cdef int open_record(self) except -1:
        cdef Scanner scanner = self.scanner
        if not self.advance():
            return False
        self.letter = scanner.initial(0)
        if scanner.length(0) == 1:
            self.taken = 1
        elif "0" <= self.letter <= "9":
            raise ParseError(f"the line must begin with a letter or one digit, not {shown(scanner.word(0))}")
        else:  # the first token is joined to the key
            scanner.starts[0] += 1
        return True

    cdef int begin(self) except -1:
        if not self.advance():
            raise ParseError(CUT_SHORT)
        return 0

    cdef int take(self, str what) except -1:
        """Take the next word, and return its index."""
        if self.taken >= self.scanner.count:
            raise ParseError(f"the line lacks {what}")
        self.taken += 1
        return self.taken - 1

    cdef long long integer(self, str what, bint is_short=False) except? -1:
        cdef int k = self.take(what)
        cdef str text = self.scanner.text
        cdef bint is_negative = self.scanner.initial(k) == "-"
        cdef Py_ssize_t first = self.scanner.starts[k] + is_negative, end = self.scanner.ends[k], i = first
        cdef long long value = 0
        while i < min(end, first + MAX_DIGITS) and "0" <= text[i] <= "9":
            value = 10 * value + (ord(text[i]) - ord("0"))
            i += 1
        if i == first or i < end:
            raise ParseError(f"{what} must be an integer, not {shown(self.scanner.word(k))}")
        return -value if is_negative else value

    cdef double real(self, str what, bint may_be_infinite=False) except? -1:
        return self.scanner.number(self.take(what), what, may_be_infinite)

    cdef str name(self):
        return self.scanner.word(self.take("a name"))


@cython.final
cdef class BinaryTokens(Tokens):
    """The bytes from ``position`` on, which then follows the last token. Numbers may be ``swapped``."""

    cdef readonly Py_ssize_t position
    cdef Py_ssize_t end  # of the last token
    cdef bytes content
    cdef bint swapped
    cdef unsigned int records

    def __cinit__(self, bytes content not None, Py_ssize_t position, bint swapped):
        self.content, self.swapped = content, swapped
        self.position = self.end = max(position, 0)

    cdef const char* take(self, long long size) except NULL:
        self.position = self.end
        if not 0 <= size <= len(self.content) - self.position:
            raise ParseError(CUT_SHORT)
        self.end += size
        return <const char*> self.content + self.position

    cdef int unpack(self, void* number, int size) except -1:
        cdef const char* source = self.take(size)
        cdef int k
        for k in range(size):
            (<char*> number)[k] = source[size - 1 - k if self.swapped else k]
        return 0

    cdef int open_record(self) except -1:
        if self.end >= len(self.content):
            return False
        self.begin()
        self.letter = <unsigned char> self.take(1)[0]
        return True

    cdef int begin(self) except -1:
        self.records += 1
        return PyErr_CheckSignals() if self.records % LINES_PER_SIGNAL_CHECK == 0 else 0

    cdef long long integer(self, str what, bint is_short=False) except? -1:
        cdef int16_t narrow = 0
        cdef int32_t wide = 0
        if is_short:
            self.unpack(&narrow, sizeof(narrow))
            return narrow
        self.unpack(&wide, sizeof(wide))
        return wide

    cdef double real(self, str what, bint may_be_infinite=False) except? -1:
        cdef double value = 0
        self.unpack(&value, sizeof(value))
        if isnan(value) or not (may_be_infinite or isfinite(value)):
            raise ParseError(f"{what} must be finite, not {value}")
        return value

    cdef str name(self):
        self.take(self.integer("a length"))
        return self.content[self.position:self.end].decode("latin-1")
