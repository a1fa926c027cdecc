NAME smuggler
ROWS
 N  loss
 L  payload
COLUMNS
    gold  loss  -8  payload  3
    silk  loss  -7  payload  3
    tea  loss  -4  payload  2
RHS
    rhs  payload  6
BOUNDS
 BV bnd  gold
 BV bnd  silk
 UI bnd  tea  2
ENDATA
