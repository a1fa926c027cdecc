* Each rarer feature of the format, once.
NAME  all the quirks
OBJSENSE
    MAX
ROWS
 L  less
 G  more
 N  gain
 E  up
 E  down
 N  spare
 L  1
 E  empty
COLUMNS
    any  'MARKER'  'INTORG'
    bare  gain  1  less  -4.
    u[0]  more  +2  spare  9
    other  'MARKER'  'INTEND'
    1  1  1
    flag  up  1.5E+01  down  .25
    count  gain  -3
    free  up  1
    debt  down  1
    fixed  less  1
    plain  more  1
RHS
    rhs  less  4  more  2
    rhs  up  3  down  3
    rhs  gain  -7  1  1e+30
RANGES
    rng  less  -3  more  -3
    rng  up  2  down  -2
BOUNDS
 LO bnd  u[0]  2
 BV bnd  1
 BV bnd  flag  1
 LI bnd  count  -3
 UI bnd  count  9
 FR bnd  free
 MI bnd  debt
 UP bnd  debt  -4
 FX bnd  fixed  2.5
 UP bnd  plain  1e+30
ENDATA
