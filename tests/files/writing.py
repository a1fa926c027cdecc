"""Writes .nl files, as text or in binary, from records."""

import struct

HEADER = """\
{letter}3 1 1 0\t# a problem
 {n} {m} {objectives} 0 0\t# variables, rows, objectives, ranges, equalities
 0 0
 0 0
 {nonlinear}
 0 0 {order} 1
 {integer}
 {nonzeros}
 0 0
 {defined} 0 0 0 0
"""


def nl(body, n, m=0, order=None, **counts):
    """``body`` is text with semicolons between the lines. A number with a point is a real."""
    lines = [line.split() for line in body.split(";") if line.strip()]
    totals = (sum(int(line[1]) for line in lines if line[0][0] == key) for key in "JG")
    given = {"objectives": 1, "nonlinear": "0 0 0", "integer": "0 0 0 0 0", "defined": 0} | counts
    code = {None: 0, "<": 1, ">": 2}[order]
    header = HEADER.format(
        letter="b" if order else "g", n=n, m=m, order=code, nonzeros="{} {}".format(*totals), **given
    )
    if order is None:
        return (header + "".join(" ".join(line) + "\n" for line in lines)).encode()
    packed, limits = [], 0
    for first, *rest in lines:
        key = first[0] if first[0].isalpha() or limits else ""
        limits = {"r": m, "b": n}.get(key, max(limits - 1, 0))
        packed.append(key.encode())
        packed += [_packed(word, key, order) for word in (first[len(key) :], *rest) if word]
    return header.encode() + b"".join(packed)


def _packed(word, key, order):
    if word.isalpha():
        return struct.pack(order + "i", len(word)) + word.encode()
    if "." in word:
        return struct.pack(order + "d", float(word))
    return struct.pack(order + ("h" if key == "s" else "i"), int(word))


# Maximise 7 - (v0 - 3)² - d², where d = v1 - 1, with v0 + v1 <= 2 and 0 <= v2 complementary to v2 - v0 + 0.5.
# The second objective is a decoy. By hand, v = (2, 0, 1.5) gives 5, and the first row's dual is 2.
SAMPLE = """
S4 1 weight; 0 2.5; S0 1 rank; 1 3; V3 1 0; 1 1.; n-1.; C0; n0.; C1; n0.5;
O0 1; o54; 3; s7; o16; o5; o0; v0; l-3; n2.; o16; o2; v3; v3; O1 0; v0; d1; 0 1.; x1; 0 1.;
r; 1 2.; 5 1 3; b; 0 -5. 5.; 3; 2 0.; k2; 2; 3; J0 2; 0 1.; 1 1.; J1 2; 0 -1.; 2 1.; G0 1; 0 0.; G1 1; 1 9.
"""


def sample(order=None):
    return nl(SAMPLE, 3, 2, order, objectives=2, defined=1)
