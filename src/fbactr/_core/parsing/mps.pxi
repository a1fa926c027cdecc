"""Parses the lines of an MPS file's tables into arrays, with indices for names. It gives them no meaning."""

cimport cython
from libc.math cimport NAN, isnan

# Uses records: Records; scanner: MAX_WORDS, ParseError, Scanner, number_between

ROW_TYPES = ("N", "L", "G", "E")
BOUND_TYPES = ("UP", "LO", "FX", "UI", "LI", "FR", "MI", "PL", "BV")
cdef int VALUED_BOUND_TYPES = 5  # the first ones


@cython.final
cdef class MpsTables:
    """The ``rows`` and ``columns`` by name, in the order of the file, and the records of each section.

    A record of ``row_types`` has a row and its type, and one of ``markers`` a column and whether it is marked
    as integer. ``entries``, ``rhs`` and ``ranges`` have a row first, and an entry then has its column. A
    record of ``bounds`` has a column and its type. Types are indices of ``ROW_TYPES`` and ``BOUND_TYPES``.
    """

    cdef readonly dict rows, columns
    cdef readonly Records row_types, markers, entries, rhs, ranges, bounds
    cdef Scanner scanner
    cdef dict sets  # by section, the name of its one set
    cdef bint is_marked
    cdef int column  # of the last entry, which the next one mostly shares
    cdef str column_name

    def __cinit__(self, Scanner scanner not None):
        self.scanner, self.rows, self.columns, self.sets = scanner, {}, {}, {}
        self.row_types, self.markers, self.entries = Records(), Records(), Records()
        self.rhs, self.ranges, self.bounds = Records(), Records(), Records()

    def read(self, str section not None):
        """Read the scanner's line, and the indented lines that follow it, as lines of this section."""
        cdef Scanner scanner = self.scanner
        cdef bint is_rows = section == "ROWS", is_columns = section == "COLUMNS"
        cdef bint is_bounds = section == "BOUNDS"
        while scanner.count:
            self.drop_comment(self.columns if is_bounds else self.rows)
            if is_rows:
                self.read_row()
            elif is_columns:
                self.read_column()
            elif is_bounds:
                self.read_bound()
            else:
                self.read_sides(section, self.rhs if section == "RHS" else self.ranges)
            if scanner.advance() and not scanner.is_indented():
                scanner.is_put_back = True
                return

    cdef int drop_comment(self, dict names) except -1:
        """Drop the words from a $ on. But one of the ``names`` may begin with it, and may be misspelt."""
        cdef Scanner scanner = self.scanner
        cdef int k
        for k in range(2, min(scanner.count, MAX_WORDS - 1)):
            if scanner.initial(k) == "$" and scanner.word(k) not in names and not self.looks_like_entry(k):
                scanner.count = k
                break
        return 0

    cdef int looks_like_entry(self, int k) except -1:
        """Whether word ``k`` is more than a sign, and a number follows it."""
        cdef Scanner scanner = self.scanner
        if scanner.length(k) == 1 or k + 1 == scanner.count:
            return False
        return not isnan(number_between(scanner.text, scanner.starts[k + 1], scanner.ends[k + 1]))

    cdef int read_row(self) except -1:
        cdef Scanner scanner = self.scanner
        kind = scanner.word(0).upper()
        if scanner.count == 6 and kind == "N":
            raise ParseError("objectives with priorities and weights are not supported; keep one objective")
        if scanner.count != 2 or kind not in ROW_TYPES:
            words = " ".join(scanner.text[scanner.start:scanner.end].split())
            raise ParseError(f"a row needs a type (N, L, G or E) and a name, not {shown(words)}")
        cdef int row = len(self.rows)
        if self.rows.setdefault(scanner.word(1), row) != row:
            raise ParseError(f"the row {shown(scanner.word(1))} is declared twice")
        return self.row_types.push(row, ROW_TYPES.index(kind), 0, scanner.line)

    cdef int read_column(self) except -1:
        cdef Scanner scanner = self.scanner
        if scanner.count == 3 and scanner.initial(1) == "'" and scanner.word(1).upper() == "'MARKER'":
            if scanner.word(2).upper() not in ("'INTORG'", "'INTEND'"):
                raise ParseError(f"a marker must be 'INTORG' or 'INTEND', not {shown(scanner.word(2))}")
            self.is_marked = scanner.word(2).upper() == "'INTORG'"
            return 0
        if scanner.count not in (3, 5):
            raise ParseError("an entry of COLUMNS needs a column, and one or two pairs of a row and a value")
        cdef int k, row
        if self.column_name is None or not scanner.word_is(0, self.column_name):
            self.column_name = scanner.word(0)
            self.column = self.columns.setdefault(self.column_name, len(self.columns))
            if self.column == self.markers.lines.size:
                self.markers.push(self.column, self.is_marked, 0, scanner.line)
        for k in range(1, scanner.count, 2):
            row = self.row_at(k)
            self.entries.push(row, self.column, scanner.number(k + 1, "a coefficient", False), scanner.line)
        return 0

    cdef int read_sides(self, str section, Records records) except -1:
        cdef Scanner scanner = self.scanner
        cdef str what = f"a value of {section}"
        cdef int k, row
        if not 2 <= scanner.count <= 5:
            raise ParseError(f"an entry of {section} needs one or two pairs of a row and a value")
        if scanner.count % 2:
            self.require_one_set(section, scanner.word(0))
        for k in range(scanner.count % 2, scanner.count, 2):
            row = self.row_at(k)
            records.push(row, 0, scanner.number(k + 1, what, True), scanner.line)
        return 0

    cdef int read_bound(self) except -1:
        cdef Scanner scanner = self.scanner
        kind = scanner.word(0).upper()
        if kind == "SC":
            raise ParseError("semi-continuous bounds (SC) are not supported")
        if kind not in BOUND_TYPES:
            raise ParseError(f"{shown(scanner.word(0))} is not a type of bound")
        cdef int index = BOUND_TYPES.index(kind), count = scanner.count
        cdef bint is_valued = index < VALUED_BOUND_TYPES
        if not 2 + is_valued <= count <= 4:
            wanted = "a set, a column and a value" if is_valued else "a set and a column"
            raise ParseError(f"a bound of type {kind} needs {wanted}")
        # The name of the set may be missing, and any type may have a value, even where it means nothing.
        cdef bint has_set = count > 2 + is_valued
        if has_set and count == 3:
            has_set = scanner.word(2) in self.columns or scanner.word(1) not in self.columns
        if has_set:
            self.require_one_set("BOUNDS", scanner.word(1))
        cdef double value = scanner.number(count - 1, "a bound", True) if is_valued else NAN
        column = self.columns.get(scanner.word(1 + has_set))
        if column is None:
            raise ParseError(f"the column {shown(scanner.word(1 + has_set))} is not in COLUMNS")
        return self.bounds.push(column, index, value, scanner.line)

    cdef int row_at(self, int k) except -1:
        row = self.rows.get(self.scanner.word(k))
        if row is None:
            raise ParseError(f"the row {shown(self.scanner.word(k))} is not in ROWS")
        return row

    cdef int require_one_set(self, str section, str name) except -1:
        if self.sets.setdefault(section, name) != name:
            raise ParseError(f"{section} has a second set, {shown(name)}; keep the one that is meant")
        return 0
