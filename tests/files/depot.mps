NAME depot
ROWS
 L  garage
 N  cost
 L  fleet
 G  demand
COLUMNS
    m1  'MARKER'  'INTORG'
    trucks  cost  1  garage  1
    trucks  fleet  -1
    a  cost  -1  fleet  1
    a  demand  1
    b  cost  4  demand  3
    m2  'MARKER'  'INTEND'
RHS
    rhs  garage  4  demand  7
    rhs  cost  -10
BOUNDS
 UP bnd  trucks  6
 UP bnd  a  9
 UP bnd  b  9
ENDATA
